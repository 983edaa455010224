/* The control socket and its requests. It belongs to the control thread. */
#pragma once

#include <event2/event.h>

#include "api/stats.h"
#include "base/log.h"
#include "lsp_ping/lsp_ping.h"

struct tb_api_options {
    struct tb_engine *engine;
    struct tb_ping *ping;
    struct event_base *events;
    const char *config_path; /* NULL: there is nothing to reload */
    struct tb_daemon_facts facts;
    bool threads; /* read files and make edits on other threads; not for a virtual clock */
    struct tb_log log;
    void (*reloading)(bool begins); /* may be NULL */
    /* May be NULL. Begins a restart, or says why not. Its outcome is given by the calls below. */
    bool (*restart)(void *context, bool force, struct tb_error *error);
    void *context;
};

struct tb_api;

struct tb_api *tb_api_create(const struct tb_api_options *options);
/* Before anything that its options name. Takes NULL. */
void tb_api_destroy(struct tb_api *api);

/* Makes the control socket, for this user and root; and one on which anyone may only look. */
bool tb_api_listen(struct tb_api *api, const char *run_dir, struct tb_error *error);
/* Serves one request on a connected socket, which it will close. */
void tb_api_adopt(struct tb_api *api, int fd);
unsigned tb_api_request_count(const struct tb_api *api);

/* Moves each long request on by a bounded amount. True if one could go further at once. */
bool tb_api_step(struct tb_api *api);

/* As the request does, but with only the log to answer to. */
void tb_api_reload(struct tb_api *api);

/* During a restart, no request may begin to read or change the configuration. */

/* Whether all that had begun before it have ended. */
bool tb_api_is_quiet(const struct tb_api *api);
/* The restart is off, and this daemon carries on. */
void tb_api_call_off(struct tb_api *api, const struct tb_error *error);
/* The socket of the client that asked, to outlive the daemon; -1 if it has left. */
int tb_api_restart_client(const struct tb_api *api);
/* Answers on that socket: with `result`, or else with `error`. Takes -1. */
void tb_api_answer_restart(int client, json_t *result, const char *error);
