/*
 * Writes history.db. It reads the shared memory like any other program, so nothing waits for it.
 * One thread turns events into notes, and another stores them: while the disk is slow, full or
 * locked, the notes wait in memory.
 */
#pragma once

#include <stdint.h>

#include "base/error.h"
#include "history/headlines.h"

struct tb_writer;

struct tb_writer_options {
    const char *state_dir; /* must outlast the writer. NULL: only headlines, on a thread */
    uint64_t keep_us;      /* 0: for ever */
    uint64_t max_bytes;
    bool taken_up; /* the table has sessions of which there was no event */
};

/* Give it the shared memory before the first event is overwritten. It opens no file yet. */
struct tb_writer *tb_writer_new(int export_fd, const struct tb_writer_options *options,
                                struct tb_error *error);
/* Stores what is left, and frees it. With threads, it gives up after a few seconds. Takes NULL. */
bool tb_writer_finish(struct tb_writer *writer, struct tb_error *error);

/* These are for the daemon's thread, and never wait. Times are those of the events. */

/* The daemon has published all that happened until now. The history begins with the first call. */
void tb_writer_set_time(struct tb_writer *writer, uint64_t now_us);
/* The same; but it has not run since the last call, or the clock has jumped. */
void tb_writer_skip_time(struct tb_writer *writer, uint64_t now_us);
/* From then on it ends its sessions, which is no outage. */
void tb_writer_set_closing(struct tb_writer *writer, uint64_t now_us);

struct tb_writer_health {
    char failure[128];     /* why nothing is being stored; empty if all is well */
    char set_aside_as[64]; /* the name of the last damaged file */
    uint64_t last_us;      /* the last instant that the file has */
    uint64_t files_set_aside;
    uint64_t losses; /* how often events were missed */
    bool oversize;   /* `max_bytes` cannot be kept to */
};

/* Leaves `health` as it was if it is being written. */
void tb_writer_read_health(struct tb_writer *writer, struct tb_writer_health *health);
/* Brings a copy, which starts as zeros, up to date. False if it was so, or is being written. */
bool tb_writer_read_headlines(struct tb_writer *writer, struct tb_headline_list *list);

/* Either it has threads of its own, */
bool tb_writer_start(struct tb_writer *writer, struct tb_error *error);

/* or the caller's does the work, on any clock. It refuses a file that goes on after `start_us`. */
bool tb_writer_open(struct tb_writer *writer, uint64_t start_us, struct tb_error *error);
/* Takes every event. Notes are stored once there are many, or with `flush`. */
bool tb_writer_work(struct tb_writer *writer, bool flush, struct tb_error *error);
