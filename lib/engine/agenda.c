#include "engine/agenda.h"

void tb_agenda_add(struct tb_engine *engine, enum tb_agenda agenda, uint32_t index)
{
    struct tb_live_entry *entry = &engine->entries[index];
    if (agenda == TB_AGENDA_SWEEP)
        entry->to_sweep = entry->sessions;
    else
        entry->next_to_open = 0;
    if (entry->places[agenda].queued)
        return;
    entry->places[agenda] = (struct tb_agenda_place){.queued = true};
    if (engine->agendas[agenda].first == 0)
        engine->agendas[agenda].first = index;
    else
        engine->entries[engine->agendas[agenda].last].places[agenda].next = index;
    engine->agendas[agenda].last = index;
}

void tb_agenda_done(struct tb_engine *engine, enum tb_agenda agenda)
{
    struct tb_agenda_place *place = &engine->entries[engine->agendas[agenda].first].places[agenda];
    place->queued = false;
    engine->agendas[agenda].first = place->next;
}

void tb_entry_gain(struct tb_engine *engine, tb_ref ref)
{
    struct tb_record *record = tb_record(engine, ref);
    struct tb_live_entry *entry = &engine->entries[record->version->entry];
    if (entry->sessions++ == 0)
        entry->ring = record->previous_in_ring = ref;
    struct tb_record *first = tb_record(engine, entry->ring);
    record->previous_in_ring = first->previous_in_ring;
    record->next_in_ring = entry->ring;
    tb_record(engine, first->previous_in_ring)->next_in_ring = ref;
    first->previous_in_ring = ref;
}

void tb_entry_lose(struct tb_engine *engine, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    struct tb_live_entry *entry = &engine->entries[record->version->entry];
    tb_record(engine, record->previous_in_ring)->next_in_ring = record->next_in_ring;
    tb_record(engine, record->next_in_ring)->previous_in_ring = record->previous_in_ring;
    if (entry->ring == ref)
        entry->ring = record->next_in_ring;
    entry->sessions--;
    entry->to_sweep = tb_min(entry->to_sweep, entry->sessions);
}

tb_ref tb_entry_sweep_next(struct tb_engine *engine, uint32_t index)
{
    struct tb_live_entry *entry = &engine->entries[index];
    tb_ref ref = entry->ring;
    if (entry->to_sweep == 0)
        return 0;
    entry->to_sweep--;
    entry->ring = tb_record(engine, ref)->next_in_ring;
    return ref;
}
