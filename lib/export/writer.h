/* Writes the shared memory. For one thread; no call waits for a reader. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "export/row.h"

struct tb_export;

struct tb_export_sizes {
    uint32_t rows;   /* memory is taken as ids are used, from 0 up */
    uint32_t names;  /* likewise */
    uint32_t events; /* a power of two; taken at once */
    uint32_t paths;  /* like rows */
    bool hidden;     /* the file keeps a draft's name until tb_export_reveal */
};

/*
 * Replaces the file in `run_dir`, which the caller has locked. With NULL the memory is anonymous,
 * and is read through tb_export_fd.
 */
struct tb_export *tb_export_create(const char *run_dir, struct tb_export_sizes sizes,
                                   struct tb_error *error);
/* Tells readers that the daemon has stopped, and removes the file. */
void tb_export_destroy(struct tb_export *shared);
int tb_export_fd(const struct tb_export *shared);

/* Gives a hidden file its name. False with errno. */
bool tb_export_reveal(struct tb_export *shared);
/* While any process holds this descriptor, readers take the daemon to be running. */
int tb_export_lock_fd(const struct tb_export *shared);
/* Sends the readers of that descriptor's file on to the one that has taken its name. */
void tb_export_retire(int lock_fd);

/* Makes sure of the memory behind a row and a name, so that a full disk is an error here. */
bool tb_export_reserve(struct tb_export *shared, uint32_t id, uint32_t name);

/* A name's index is reused only when no row has it. */
void tb_export_set_name(struct tb_export *shared, uint32_t index, const char *name);
void tb_export_set_port(struct tb_export *shared, uint8_t index, const char *name);

/* Starts to fetch a row that is about to be used. */
void tb_export_prefetch(const struct tb_export *shared, uint32_t id);

/* What was last written under `id`. */
void tb_export_get(const struct tb_export *shared, uint32_t id, struct tb_row *row);

/* Writes the row, without an event. Readers list it only between its creation and removal. */
void tb_export_update(struct tb_export *shared, uint32_t id, const struct tb_row *row);

/* When the session took its present state. */
uint64_t tb_export_since_us(const struct tb_export *shared, uint32_t id);
/* Lists a session that an earlier daemon created, without an event. Its row must be reserved. */
void tb_export_carry_over(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                          uint64_t since_us);

/* Each writes the table and appends an event. */
void tb_export_created(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                       uint64_t time_us);
void tb_export_changed(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                       uint8_t from, uint64_t time_us);
void tb_export_removed(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                       uint64_t time_us);

struct tb_export_alarm {
    const char *alarm;   /* which one, as in "path-full" */
    const char *name;    /* the entry or port concerned; may be empty */
    const char *message; /* a sentence; cut after about 150 bytes */
    bool cleared;
};

void tb_export_alarm(struct tb_export *shared, const struct tb_export_alarm *alarm,
                     uint64_t time_us);

/* Paths. Id 0 is not used. */

bool tb_export_reserve_path(struct tb_export *shared, uint32_t id);
/* What was last written; the id must be reserved. */
const struct tb_path_row *tb_export_path(const struct tb_export *shared, uint32_t id);
/* NULL if it has none. Only its first `size` bytes may be read. */
const struct tb_path_words *tb_export_path_text(const struct tb_export *shared, uint32_t id);
/* Writes the row, but for its `text`, without an event. */
void tb_export_put_path(struct tb_export *shared, uint32_t id, const struct tb_path_row *row);
/* The same, with another text or NULL. False if there is no room for it, and it has none now. */
bool tb_export_put_path_text(struct tb_export *shared, uint32_t id, const struct tb_path_row *row,
                             const struct tb_path_words *text);

enum tb_path_news {
    TB_NEWS_STATUS,
    TB_NEWS_SWITCH,
    TB_NEWS_DETAIL,
};

struct tb_export_path_event {
    enum tb_path_news news;
    uint8_t from;
    uint64_t time_us;
    const struct tb_row *session; /* that caused it; may be NULL */
};

/* Appends an event with the path as it is now. False if the file system is full. */
bool tb_export_path_event(struct tb_export *shared, uint32_t id,
                          const struct tb_export_path_event *event);
/* The configuration has changed. The texts are cut as an alarm's. */
void tb_export_change(struct tb_export *shared, const char *message, uint64_t time_us);

/* Wakes the readers that sleep, if there were events since the last call. */
void tb_export_flush(struct tb_export *shared);
