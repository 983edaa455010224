/* Joins the history's writer to the engine: gives it the time, and raises its alarms. */
#pragma once

#include "engine/engine.h"
#include "history/writer.h"

/* Until it is opened, every call does nothing. */
struct historian {
    struct tb_writer *writer;
    struct tb_writer_health told;
    uint64_t polled_us, damage_until_ns;
    struct tb_headline_list headlines;
    bool has_news; /* they have changed since the caller cleared this */
};

/* Makes the writer, for the caller to run. With the history off it only makes headlines. */
bool historian_open(struct historian *historian, struct tb_engine *engine, const char *state_dir,
                    struct tb_error *error);
/* For a daemon, many times a second. */
void historian_poll(struct historian *historian, struct tb_engine *engine);
/* Before the engine is shut down. */
void historian_see_closing(struct historian *historian, struct tb_engine *engine);
