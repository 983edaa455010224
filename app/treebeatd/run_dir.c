#include "run_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/common.h"

#define LOCK_PATH_MAX (TB_RUN_DIR_MAX + 8)

static const char *lock_path(const struct run_dir *dir, char path[LOCK_PATH_MAX])
{
    snprintf(path, LOCK_PATH_MAX, "%s/lock", dir->path);
    return path;
}

static bool take_lock(struct run_dir *dir, struct tb_error *error)
{
    char path[LOCK_PATH_MAX];
    struct stat opened;
    lock_path(dir, path);
    /* A daemon that is leaving unlinks the file, maybe after we have opened it. */
    for (unsigned tries = 0; tries < 10; tries++) {
        int fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
        if (fd < 0)
            return tb_fail(error, "cannot create %s: %s", path, strerror(errno));
        bool locked = flock(fd, LOCK_EX | LOCK_NB) == 0;
        if (locked && fstat(fd, &opened) == 0 && opened.st_nlink > 0) {
            dir->lock = fd;
            return true;
        }
        close(fd);
        if (!locked)
            break;
    }
    return tb_fail(error, "another treebeatd is running in %s; give this one another --run-dir",
                   dir->path);
}

/* Whoever can write there could have root follow their links, or take their socket for ours. */
bool run_dir_check_writers(const struct stat *status, const char *kind, const char *path,
                           struct tb_error *error)
{
    bool foreign = status->st_uid != 0;
    return geteuid() != 0 ||
           !(foreign || status->st_mode & S_IWOTH ||
             (status->st_mode & S_IWGRP && status->st_gid != 0)) ||
           tb_fail(error, "others than root can write the %s directory %s; %s, or name another",
                   kind, path, foreign ? "give it to root" : "give it mode 755");
}

bool run_dir_claim(struct run_dir *dir, const char *path, struct tb_error *error)
{
    struct stat status;
    *dir = (struct run_dir){.lock = -1};
    if (path)
        snprintf(dir->path, sizeof(dir->path), "%s", path);
    else
        tb_default_run_dir(dir->path);

    dir->created = mkdir(dir->path, 0755) == 0;
    if ((!dir->created && errno != EEXIST) || stat(dir->path, &status) != 0)
        return tb_fail(error, "cannot create the run directory %s: %s", dir->path, strerror(errno));
    /* The default may be under /tmp, where another user could have made it first. */
    if (!path && status.st_uid != geteuid() && status.st_uid != 0)
        return tb_fail(error, "the run directory %s belongs to another user", dir->path);
    struct tb_problem problem;
    if (!run_dir_check_writers(&status, "run", dir->path, error))
        return false;
    if (!tb_run_dir_is_safe(dir->path, &problem)) /* or no client would use it */
        return tb_fail(error, "%s", problem.text);
    return take_lock(dir, error);
}

void run_dir_leave(struct run_dir *dir)
{
    char path[LOCK_PATH_MAX];
    if (dir->lock < 0)
        return;
    unlink(lock_path(dir, path));
    if (dir->created)
        rmdir(dir->path);
    close(dir->lock);
}
