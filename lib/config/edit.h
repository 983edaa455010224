/*
 * Changing a configuration in place, at a cost that does not grow with the rest of it. An edit
 * takes effect at once, and must be ended, as kept or undone, before the next begins. Other threads
 * may meanwhile use the settings and any entry that they hold, but not look entries up.
 */
#pragma once

#include <jansson.h>

#include "config/config.h"

/* An entry whose meaning changes. One of the two may be NULL; else they have the same name. */
struct tb_entry_change {
    const struct tb_entry *before, *after;
    bool same_paths; /* nothing has changed that a path, rather than its sessions, depends on */
};

struct tb_edit;

/* On a mistake these change nothing, and return NULL with an error as tb_config_load's. */

/* `text` is a fragment with new keys and entries. A name that is taken is a mistake. */
struct tb_edit *tb_config_add(struct tb_config *config, const char *text, size_t size,
                              const char *file_name, struct tb_error *error);
/* Removes an entry, or a key that no entry uses. Here and below, "key:NAME" also names a key. */
struct tb_edit *tb_config_delete(struct tb_config *config, const char *name,
                                 struct tb_error *error);
/*
 * Each assignment is KEY=VALUE with the value in YAML, where an empty one restores the default; or
 * KEY+=VALUE or KEY-=VALUE, which add to the end of a list and take out of it.
 */
struct tb_edit *tb_config_set(struct tb_config *config, const char *name,
                              const char *const *assignments, size_t count, struct tb_error *error);
/* Takes `next`, and moves to its keys and entries. Those that `set` disabled stay so. */
struct tb_edit *tb_config_replace(struct tb_config *config, struct tb_config *next,
                                  struct tb_error *error);

/* They last until the edit ends. */
const struct tb_entry_change *tb_edit_changes(const struct tb_edit *edit, uint32_t *count);
/* Takes NULL. */
void tb_edit_end(struct tb_edit *edit, bool keep);

/* Across a restart. The text and the departures may hold secrets. */

/* Of the file, as it was last read. */
const char *tb_config_text(const struct tb_config *config, size_t *size);
/* How edits have made the configuration differ from that text. */
json_t *tb_config_departures(const struct tb_config *config);
/*
 * Makes them again in a configuration that no engine has yet. Where its file has changed the same
 * thing, the file wins: returns a sentence, without secrets, for each departure lost in that way.
 */
json_t *tb_config_depart(struct tb_config *config, const json_t *departures);

/* Descriptions, without secrets. `take` gets each piece, and its reference. */
typedef void tb_take_json_fn(void *context, json_t *piece);

/* A piece for each key, entry and named path that it adds, removes or changes, and each warning. */
void tb_edit_describe(const struct tb_edit *edit, tb_take_json_fn *take, void *context);
/* As written: {"section", "value"} for each setting, and {"section", "item"} for the rest. */
void tb_config_describe(const struct tb_config *config, tb_take_json_fn *take, void *context);
