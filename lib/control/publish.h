/* From the workers' reports and counters to the table and the event ring. */
#pragma once

#include "control/sessions.h"

void tb_publish_created(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening);
/* After it has moved to another version. */
void tb_publish_configured(struct tb_engine *engine, tb_ref ref);
bool tb_publish_reports(struct tb_engine *engine);

/* Brings a session's packet counts and last arrival up to date, and gives its row. */
void tb_publish_counters(struct tb_engine *engine, tb_ref ref, struct tb_row *row);
/* Does that for every session, once in five seconds. */
void tb_publish_counters_slowly(struct tb_engine *engine);
