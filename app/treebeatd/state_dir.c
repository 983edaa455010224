#include "state_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run_dir.h"

bool state_dir_claim(struct state_dir *dir, const char *wanted, const char *run_dir,
                     struct tb_error *error)
{
    char path[PATH_MAX];
    const char *given = secure_getenv("STATE_DIRECTORY"); /* systemd's, which may be a list */
    if (wanted || !given || given[0] == '\0')
        snprintf(path, sizeof(path), "%s", wanted ?: run_dir);
    else
        snprintf(path, sizeof(path), "%.*s", (int)strcspn(given, ":"), given);

    struct stat status;
    if ((mkdir(path, 0755) != 0 && errno != EEXIST) || !realpath(path, dir->path) ||
        (dir->fd = open(dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0 ||
        fstat(dir->fd, &status) != 0)
        return tb_fail(error, "cannot use the state directory %s: %s", path, strerror(errno));
    if (!run_dir_check_writers(&status, "state", path, error))
        return false;
    return flock(dir->fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK ||
           tb_fail(error,
                   "another treebeatd keeps its state in %s; give this one another --state-dir",
                   path);
}

void state_dir_leave(struct state_dir *dir)
{
    if (dir->fd >= 0)
        close(dir->fd);
}
