/* What the memif driver leaves undone about a server's listening socket. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "port/args.h"

struct tb_memif_socket {
    char path[108];
    bool abstract; /* the driver's default: no file, and seen in one network namespace only */
};

void tb_memif_socket_from_args(struct tb_memif_socket *where, const struct tb_args *args);
/* Refuses, in plain words, a file that the driver would. */
bool tb_memif_socket_check(const struct tb_memif_socket *where, const char *label,
                           struct tb_error *error);
/* Removes the file of a server that was killed, which would keep us from listening. */
void tb_memif_socket_remove_stale(const struct tb_memif_socket *where);
/* On closing a port, the driver frees its listener's state but goes on accepting with it. */
void tb_memif_socket_stop_listening(const struct tb_memif_socket *where);
