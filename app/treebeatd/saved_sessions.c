#include "saved_sessions.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <zlib.h>

uint64_t boot_time_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (now.tv_sec * TB_SECOND + now.tv_nsec) / TB_US;
}

/* A daemon is known by its run directory, and by this start of its host. */
static uint64_t origin_of(const char *run_dir)
{
    uint8_t boot[64];
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    ssize_t size = fd >= 0 ? read(fd, boot, sizeof(boot)) : 0;
    if (fd >= 0)
        close(fd);
    return crc32(0, boot, size > 0 ? size : 0) << 32 |
           crc32(0, (const uint8_t *)run_dir, strlen(run_dir));
}

/* It is not synced: after a power cut it would be stale. */
bool saved_sessions_write(const struct state_dir *dir, const char *run_dir,
                          struct tb_engine *engine, unsigned pause_s, struct tb_error *error)
{
    struct tb_saved_stamp stamp = {origin_of(run_dir),
                                   boot_time_us() + pause_s * (TB_SECOND / TB_US)};
    saved_sessions_remove(dir);
    int fd = openat(dir->fd, SAVED_SESSIONS_FILE, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int failure = fd < 0 ? errno : tb_engine_save(engine, fd, stamp);
    if (fd >= 0 && close(fd) != 0 && failure == 0)
        failure = errno;
    if (failure == 0)
        return true;
    saved_sessions_remove(dir);
    return tb_fail(error, "cannot write %s/" SAVED_SESSIONS_FILE ": %s", dir->path,
                   strerror(failure));
}

const char *saved_sessions_read(const struct state_dir *dir, const char *run_dir,
                                struct tb_engine *engine, struct tb_take_up *result)
{
    struct stat status;
    int fd = openat(dir->fd, SAVED_SESSIONS_FILE, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW);
    if (fd < 0)
        return errno == ENOENT ? NULL : strerror(errno);
    struct tb_saved_stamp now = {origin_of(run_dir), boot_time_us()};
    bool ours = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_uid == geteuid();
    const char *problem =
        ours ? tb_engine_take_up(engine, fd, now, result) : "it is not a file of this user's";
    close(fd);
    return problem;
}

void saved_sessions_remove(const struct state_dir *dir)
{
    unlinkat(dir->fd, SAVED_SESSIONS_FILE, 0);
}
