/*
 * Carrying sessions from one engine to the next, so that their far ends notice nothing. The old one
 * asks for a pause, waits until that is understood, and saves. The new one takes up, and resumes.
 * All calls are for the control thread.
 */
#pragma once

#include "engine/engine.h"

#define TB_SAVED_VERSION 1

/* Has every session ask its far end to bear a silence this long; with 0, take that back. */
void tb_engine_ask_pause(struct tb_engine *engine, uint8_t pause_s);

struct tb_pause_progress {
    bool counted;     /* the rest is known */
    uint32_t waiting; /* sessions whose far ends have yet to understand */
    tb_ref example;
};

/* How far the last request, or resuming, has got. Each count that it gives starts the next. */
struct tb_pause_progress tb_engine_pause_progress(struct tb_engine *engine);

/* Whose the saved sessions are; and until when they hold or, for a reader, the present time. */
struct tb_saved_stamp {
    uint64_t origin, time_us;
};

/* While no worker steps. Writes no key. The engine can go on afterwards. Returns 0 or an errno. */
int tb_engine_save(struct tb_engine *engine, int fd, struct tb_saved_stamp stamp);

struct tb_take_up {
    uint32_t kept;
    uint32_t dropped; /* the configuration has no place for them now */
};

/*
 * Before the engine first steps, after its observers and external peers are in place, and before
 * tb_paths_restored. Returns NULL; or what is wrong with the file, having changed nothing.
 */
const char *tb_engine_take_up(struct tb_engine *engine, int fd, struct tb_saved_stamp now,
                              struct tb_take_up *result);
/* Just before the workers start. Each session now has one Detection Time to hear its far end. */
void tb_engine_resume(struct tb_engine *engine);
/* Takes what the device has dropped so far to belong to the pause. Before tb_engine_set_device. */
void tb_engine_forgive_drops(struct tb_engine *engine, unsigned device, uint64_t rx_dropped);

/* See tb_export_reveal and tb_export_lock_fd. */
bool tb_engine_reveal(struct tb_engine *engine, struct tb_error *error);
int tb_engine_lock_fd(const struct tb_engine *engine);
