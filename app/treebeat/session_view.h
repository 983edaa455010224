/* A session as a row of a table, or in full. */
#pragma once

#include "table.h"

void session_table_start(struct table *table);
void session_table_row(struct table *table, const struct tb_session_info *session);
void session_print_detail(const struct tb_session_info *session);

enum tone session_tone(const struct tb_session_info *session);
enum tone event_tone(const struct tb_event_info *event);

/* What a client's status says, in a few words and in a sentence. */
const char *status_brief(unsigned tail_status);
const char *status_meaning(unsigned tail_status);
