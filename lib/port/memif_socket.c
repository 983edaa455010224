#include "port/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "port/memif_socket.h"

void tb_memif_socket_from_args(struct tb_memif_socket *where, const struct tb_args *args)
{
    if (!tb_args_get(args, "socket", where->path, sizeof(where->path)))
        snprintf(where->path, sizeof(where->path), "/run/memif.sock");
    where->abstract = !tb_args_equal(args, "socket-abstract", "no");
}

bool tb_memif_socket_check(const struct tb_memif_socket *where, const char *label,
                           struct tb_error *error)
{
    if (where->abstract)
        return true;
    if (where->path[0] != '/')
        return tb_refuse(error,
                         "%s: with `socket-abstract=no`, `socket` must be an absolute path, "
                         "and `%s` is relative",
                         label, where->path);
    char path[sizeof(where->path)];
    const char *directory = dirname(memcpy(path, where->path, sizeof(path)));
    return faccessat(AT_FDCWD, directory, R_OK | W_OK, AT_EACCESS) == 0 ||
           tb_fail(error, "%s: cannot use the socket's directory %s: %s", label, directory,
                   strerror(errno));
}

void tb_memif_socket_remove_stale(const struct tb_memif_socket *where)
{
    struct stat file;
    if (where->abstract || lstat(where->path, &file) < 0 || !S_ISSOCK(file.st_mode))
        return;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path, where->path, sizeof(address.sun_path));
    /* A live server answers a datagram socket with EPROTOTYPE, and is not disturbed. */
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    if (connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0 && errno == ECONNREFUSED)
        unlink(where->path);
    close(fd);
}

static bool is_listener(int fd, const void *context)
{
    const struct tb_memif_socket *where = context;
    struct sockaddr_un address = {0};
    int listening = 0;
    return getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof(address)}) == 0 &&
           address.sun_family == AF_UNIX && where->abstract == (address.sun_path[0] == '\0') &&
           strncmp(address.sun_path + where->abstract, where->path, sizeof(where->path) - 1) == 0 &&
           getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){sizeof(int)}) == 0 &&
           listening;
}

void tb_memif_socket_stop_listening(const struct tb_memif_socket *where)
{
    int listener;
    if (tb_sockets_find(is_listener, where, &listener, 1) == 0)
        return;
    /* DPDK still waits on that number and panics if it is closed, so it gets a silent stand-in. */
    int silent = eventfd(0, EFD_CLOEXEC);
    if (silent >= 0) {
        dup3(silent, listener, O_CLOEXEC);
        close(silent);
    }
}
