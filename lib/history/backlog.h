/* Notes that wait to be stored. One thread adds them, and one takes them; neither waits. */
#pragma once

#include <stddef.h>

#include "history/note.h"

struct tb_backlog;

struct tb_backlog *tb_backlog_new(void);
void tb_backlog_free(struct tb_backlog *backlog);

/* `texts` end with NULL, and have under 60,000 bytes together. */
void tb_backlog_add(struct tb_backlog *backlog, struct tb_note note, const char *const *texts);
#define TB_TEXTS(...) ((const char *const[]){__VA_ARGS__, NULL})
/* For either thread. */
size_t tb_backlog_bytes(const struct tb_backlog *backlog);

/* NULL if there are no more. Notes that were taken are kept until one of the next two calls. */
const struct tb_note *tb_backlog_take(struct tb_backlog *backlog);
void tb_backlog_release(struct tb_backlog *backlog);
void tb_backlog_put_back(struct tb_backlog *backlog);
