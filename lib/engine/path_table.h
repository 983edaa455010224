/*
 * The paths of tails. Each has an id, and its row in the shared memory is the only copy of what is
 * known of it. This file keeps the rows, their counts and their timers.
 */
#pragma once

#include "engine/state.h"

enum tb_path_mark {
    TB_MARK_CLAIMED = 1,    /* by the change that is under way */
    TB_MARK_AWAITED = 2,    /* it goes down unless a head is Up in time */
    TB_MARK_NAMED = 4,      /* the inventory says who its head is */
    TB_MARK_OTHER_HEAD = 8, /* and that is not who it was on its former label */
    TB_MARK_REFUSED = 16,   /* a packet, since the slow walk last came by */
    TB_MARK_HOLDING = 32,   /* a timer is set for its pair's hold-off, */
    TB_MARK_REVERTING = 64, /* or for its revert */
};

struct tb_path_timer {
    uint64_t due_ns;
    uint64_t start_ns;
    uint32_t id;
    uint32_t wait_ms : 23;
    uint32_t waits : 8;   /* the row's when it was set: a later wait makes it void */
    uint32_t of_pair : 1; /* and then `waits` is the mark to clear */
};

struct tb_path_place {
    uint32_t path;
    uint8_t port;
};

struct tb_path_book {
    uint32_t *ids[TB_PORTS_MAX]; /* by the directory's path: whose label or former label it is */
    uint32_t id_end, free_id;

    /* By id. Only pairs touch these, so that other paths cost no memory here. */
    uint32_t *partners;
    uint64_t *turned_ns; /* when a primary last came up or left it */

    struct tb_path_timer *timers; /* a heap */
    size_t timer_count, timer_capacity;
    uint64_t refused_by_us, refused_by_us_ns; /* first packets, and when that count last rose */

    struct tb_path_place *vacated; /* former labels whose sessions are yet to be dropped */
    size_t vacated_count, vacated_capacity;

    uint32_t explained, next_to_age; /* rows with a refusal to forget, and the walk over them */
    uint64_t aged_ns;
};

void tb_path_book_open(struct tb_engine *engine);
void tb_path_book_close(struct tb_engine *engine);

/* 0 if there is no room. Its row is free until it is put. */
uint32_t tb_path_take_id(struct tb_engine *engine);
void tb_path_give_back(struct tb_engine *engine, uint32_t id);

static inline uint32_t *tb_path_id_at(const struct tb_engine *engine, unsigned port, uint32_t path)
{
    return &engine->path_book->ids[port][path];
}

static inline const struct tb_path_row *tb_path_row(const struct tb_engine *engine, uint32_t id)
{
    return tb_export_path(engine->exported, id);
}

/* As the directory numbers it. */
uint32_t tb_path_own(const struct tb_engine *engine, uint32_t id);
/* 0 if it has none. */
uint32_t tb_path_former(const struct tb_engine *engine, uint32_t id);
/* Empty without an inventory. */
const char *tb_path_name(const struct tb_engine *engine, uint32_t id);

/* Each writes the row, without an event. */
void tb_path_put(struct tb_engine *engine, uint32_t id, const struct tb_path_row *row);
void tb_path_put_words(struct tb_engine *engine, uint32_t id, const struct tb_path_row *row,
                       const struct tb_path_words *words);
void tb_path_set_marks(struct tb_engine *engine, uint32_t id, unsigned set, unsigned clear);
/* Has the path hear another label too, which must be free; or with 0, no longer. */
void tb_path_set_former(struct tb_engine *engine, uint32_t id, uint32_t label);
/* Gives a label or group to a path and its entry; or takes it, if it is still that path's. */
void tb_path_map(struct tb_engine *engine, uint32_t id, struct tb_path_place place);
void tb_path_unmap(struct tb_engine *engine, uint32_t id, struct tb_path_place place);

void tb_path_tell(struct tb_engine *engine, uint32_t id, struct tb_export_path_event event);

void tb_path_timer_add(struct tb_engine *engine, struct tb_path_timer timer);
/* Takes the first that is due. */
bool tb_path_timer_take(struct tb_engine *engine, struct tb_path_timer *timer);
