#include "port/internal.h"

#include <dirent.h>
#include <stdlib.h>

unsigned tb_sockets_find(bool (*match)(int fd, const void *context), const void *context, int *fds,
                         unsigned room)
{
    DIR *dir = opendir("/proc/self/fd");
    if (!dir)
        return 0;
    unsigned count = 0;
    for (struct dirent *entry; count < room && (entry = readdir(dir));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        if (entry->d_name[0] != '.' && match(fd, context))
            fds[count++] = fd;
    }
    closedir(dir);
    return count;
}
