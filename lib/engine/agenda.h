/* Which entries have sessions to sweep or to open, and which sessions each entry has. */
#pragma once

#include "engine/state.h"

/* Has every session of the entry looked at again, or every missing one opened. */
void tb_agenda_add(struct tb_engine *engine, enum tb_agenda agenda, uint32_t entry);
/* 0 if there is none. It stays first until it is done. */
static inline uint32_t tb_agenda_first(const struct tb_engine *engine, enum tb_agenda agenda)
{
    return engine->agendas[agenda].first;
}
void tb_agenda_done(struct tb_engine *engine, enum tb_agenda agenda);

/* A new session comes last in its entry's ring, so that a sweep under way passes over none. */
void tb_entry_gain(struct tb_engine *engine, tb_ref ref);
void tb_entry_lose(struct tb_engine *engine, tb_ref ref);
/* The next session that the entry's sweep has yet to visit; 0 at its end. */
tb_ref tb_entry_sweep_next(struct tb_engine *engine, uint32_t entry);
