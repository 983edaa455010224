/* What surrounds the engine on the control thread: the control socket and its requests. */
#pragma once

#include <event2/event.h>

#include "control/state.h"

struct tb_service {
    struct tb_engine *engine;
    struct event_base *events;
    const char *config_path; /* NULL: there is nothing to reload */
    bool hugepages;
    /* Takes a line for the log, and must not block. May be NULL. */
    void (*log)(void *context, const char *line);
    void (*reloading)(void *context, bool begins); /* may be NULL */
    void *context;

    struct evconnlistener *listener;
    char socket_path[108];
    TAILQ_HEAD(, tb_request) requests;
    unsigned request_count;
    struct tb_reload *reload;
};

/* Once the fields down to `context` are set and the others are zero. */
void tb_service_init(struct tb_service *service);
void tb_service_release(struct tb_service *service);

/* Makes the control socket, which only this user and root can use. */
bool tb_service_listen(struct tb_service *service, const char *run_dir, struct tb_error *error);
/* Serves one request on a connected socket, which it will close. */
void tb_service_adopt(struct tb_service *service, int fd);

/* Moves each long request on by a bounded amount. True if one could go further at once. */
bool tb_service_step(struct tb_service *service);

void tb_service_log(const struct tb_service *service, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* reload.c. The file is read on another thread, so that events keep flowing meanwhile. */
void tb_reload_start(struct tb_service *service);
void tb_reload_step(struct tb_service *service);
void tb_reload_release(struct tb_service *service);

/* stats.c: the answer to `treebeat stats`. */
json_t *tb_stats_json(const struct tb_service *service);
