#include "base/aside.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#define SET_ASIDE_MAX 1000

bool tb_set_aside(int dir_fd, const char *name, char new_name[NAME_MAX + 1])
{
    for (unsigned number = 1; number <= SET_ASIDE_MAX; number++) {
        snprintf(new_name, NAME_MAX + 1, "%s.damaged-%u", name, number);
        if (faccessat(dir_fd, new_name, F_OK, AT_SYMLINK_NOFOLLOW) != 0)
            return renameat(dir_fd, name, dir_fd, new_name) == 0;
    }
    errno = EEXIST;
    return false;
}
