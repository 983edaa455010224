#include <stdlib.h>

#include "frr/state.h"

struct tb_frr *tb_frr_start(struct tb_engine *engine, struct event_base *events, struct tb_log log,
                            struct tb_error *error)
{
    struct tb_frr *frr = tb_alloc(1, sizeof(*frr));
    frr->events = events;
    frr->log = log;
    frr->engine = engine;
    frr->config = tb_engine_config(engine)->frr;
    frr->linked_ns = tb_engine_now_ns(engine);
    tb_frr_sessions_init(frr);
    if (frr->config.address[0] == '\0' || tb_frr_socket_open(frr, error))
        return frr;
    tb_frr_stop(frr);
    return NULL;
}

struct tb_observer *tb_frr_observer(struct tb_frr *frr)
{
    return &frr->observer;
}

void tb_frr_stop(struct tb_frr *frr)
{
    if (!frr)
        return;
    tb_frr_socket_close(frr);
    while (!LIST_EMPTY(&frr->links))
        tb_frr_close(LIST_FIRST(&frr->links));
    tb_frr_sessions_release(frr);
    free(frr);
}

void tb_frr_step(struct tb_frr *frr)
{
    tb_frr_sessions_step(frr);
    tb_frr_socket_step(frr);
    tb_frr_watch_step(frr);
}
