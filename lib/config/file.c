#include "config/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/index.h"

#define CHUNK_SIZE 65536

static const char *read_all(int fd, size_t limit, char **bytes, size_t *size)
{
    size_t capacity = 0;
    for (;;) {
        if (!tb_reserve(bytes, &capacity, *size + CHUNK_SIZE))
            return strerror(ENOMEM);
        ssize_t got = read(fd, *bytes + *size, CHUNK_SIZE);
        if (got == 0)
            return NULL;
        if (got < 0 && errno != EINTR)
            return strerror(errno);
        *size += got > 0 ? got : 0;
        if (*size > limit)
            return strerror(EFBIG);
    }
}

const char *tb_file_read(const char *path, size_t limit, bool regular_only, char **bytes,
                         size_t *size)
{
    struct stat status;
    *bytes = NULL;
    *size = 0;
    if (stat(path, &status) != 0)
        return strerror(errno);
    if (regular_only && !S_ISREG(status.st_mode))
        return "Not a regular file";
    if ((size_t)status.st_size > limit)
        return strerror(EFBIG);

    /* Opening must not wait for a pipe's writer, but reading waits for one that is there. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return strerror(errno);
    const char *problem =
        fcntl(fd, F_SETFL, 0) != 0 ? strerror(errno) : read_all(fd, limit, bytes, size);
    close(fd);
    if (problem != NULL) {
        free(*bytes);
        *bytes = NULL;
    }
    return problem;
}
