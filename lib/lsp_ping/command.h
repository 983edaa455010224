/* A ping that someone asked for: rounds of echo requests down an entry's LSPs. */
#pragma once

#include "lsp_ping/lsp_ping.h"
#include "wire/lsp_ping.h"

#define TB_PING_WAIT_MAX_MS 60000

/* What became of one request. One to a tree may have many outcomes. */
struct tb_ping_outcome {
    uint64_t round; /* from 1 */
    uint32_t label;
    const struct tb_lsp_ping *reply; /* NULL: none came in time, and the rest is not set */
    struct tb_addr source;
    uint64_t rtt_ns;
};

/* As the user gave them: tb_ping_command_start checks them. */
struct tb_ping_arguments {
    uint32_t entry;
    bool one_label;
    int64_t label;
    const char *responder; /* NULL: any */
    int64_t count, timeout_ms, jitter_ms;
    void (*tell)(void *context, const struct tb_ping_outcome *outcome);
    void *context;
};

struct tb_ping_progress {
    uint64_t sent, received, succeeded;
    bool moved;          /* it may go further at once */
    bool over;           /* every request has its outcome */
    const char *failure; /* why it cannot go on, if so */
};

struct tb_ping_command;

/* NULL, with the cause in `*mistake`, if the arguments are wrong. */
struct tb_ping_command *tb_ping_command_start(struct tb_ping *ping,
                                              const struct tb_ping_arguments *arguments,
                                              const char **mistake);
/* Does a bounded amount. Without `may_send`, it only notes what has timed out. */
struct tb_ping_progress tb_ping_command_step(struct tb_ping_command *command, bool may_send);
void tb_ping_command_end(struct tb_ping_command *command);
