/* The table of paths, their texts, and the second ring. */
#include "export/state.h"

bool tb_export_reserve_path(struct tb_export *shared, uint32_t id)
{
    return tb_export_grow(shared, &shared->header->paths, &shared->header->paths_used, id);
}

const struct tb_path_row *tb_export_path(const struct tb_export *shared, uint32_t id)
{
    return &shared->paths[id].row;
}

static uint64_t *text_at(const struct tb_export *shared, uint32_t unit)
{
    return shared->texts + (size_t)unit * (TB_SHM_TEXT_UNIT / sizeof(uint64_t));
}

const struct tb_path_words *tb_export_path_text(const struct tb_export *shared, uint32_t id)
{
    uint32_t unit = shared->paths[id].row.text;
    return unit != 0 ? (const void *)text_at(shared, unit) : NULL;
}

static void write_path(struct tb_shm_path *record, const struct tb_path_row *row, uint32_t text)
{
    struct tb_shm_path copy = {.row = *row};
    copy.row.text = text;
    tb_seqlock_write(&record->lock, record->lock + 2, &copy, sizeof(copy));
}

void tb_export_put_path(struct tb_export *shared, uint32_t id, const struct tb_path_row *row)
{
    write_path(&shared->paths[id], row, shared->paths[id].row.text);
}

static uint32_t units_of(const struct tb_path_words *text)
{
    return (text->size + TB_SHM_TEXT_UNIT - 1) / TB_SHM_TEXT_UNIT;
}

/* 0 if there is no room. */
static uint32_t store_text(struct tb_export *shared, const struct tb_path_words *text)
{
    uint32_t units = units_of(text), unit = shared->free_texts[units];
    if (unit != 0) {
        shared->free_texts[units] = *text_at(shared, unit);
    } else if (tb_export_grow(shared, &shared->header->texts, &shared->header->texts_used,
                              shared->text_end + units - 1)) {
        unit = shared->text_end;
        shared->text_end += units;
    } else {
        return 0;
    }
    tb_words_store(text_at(shared, unit), text, text->size);
    return unit;
}

/* The old text is freed last, when a reader who copies it will find that the row has changed. */
bool tb_export_put_path_text(struct tb_export *shared, uint32_t id, const struct tb_path_row *row,
                             const struct tb_path_words *text)
{
    const struct tb_path_words *old = tb_export_path_text(shared, id);
    uint32_t old_unit = shared->paths[id].row.text;
    bool same = old && text && old->size == text->size && memcmp(old, text, text->size) == 0;
    uint32_t unit = same ? old_unit : text ? store_text(shared, text) : 0;
    write_path(&shared->paths[id], row, unit);
    if (old && !same) {
        uint32_t *list = &shared->free_texts[units_of(old)];
        __atomic_store_n(text_at(shared, old_unit), *list, __ATOMIC_RELEASE);
        *list = old_unit;
    }
    return !text || unit != 0;
}

static bool append(struct tb_export *shared, struct tb_shm_path_event *event,
                   const char *const strings[3], const size_t sizes[3])
{
    struct tb_shm_header *header = shared->header;
    uint64_t seq = header->next_path_seq;
    uint32_t place = seq & shared->event_mask;
    if (!tb_export_grow(shared, &header->path_events, &shared->path_events_used, place))
        return false;
    char *end = event->strings;
    for (unsigned i = 0; i < 3; i++)
        end += tb_export_copy_text(end, sizes[i], strings[i]);
    event->after_seq = shared->next_seq - 1;
    tb_seqlock_write(&shared->path_events[place].lock, 2 * seq, event, end - (char *)event);
    __atomic_store_n(&header->next_path_seq, seq + 1, __ATOMIC_RELEASE);
    return true;
}

bool tb_export_path_event(struct tb_export *shared, uint32_t id,
                          const struct tb_export_path_event *news)
{
    static const size_t sizes[] = {TB_NAME_SIZE, TB_PATH_NAME_SIZE, TB_PATH_NAME_SIZE};
    const struct tb_path_words *text = tb_export_path_text(shared, id);
    struct tb_shm_path_event event = {.time_us = news->time_us,
                                      .slot = id,
                                      .kind = TB_SHM_PATH + news->news,
                                      .from = news->from,
                                      .row = shared->paths[id].row};
    const char *strings[] = {shared->names[event.row.name].text, "", ""};
    if (text) {
        event.former_label = text->former_label;
        event.group = text->group;
        strings[1] = text->strings;
        strings[2] = strchr(text->strings, '\0') + 1;
    }
    if (news->session) {
        event.last_rx_us = news->session->last_rx_us;
        event.interval_us = news->session->remote_tx_us;
        event.peer = news->session->peer;
    }
    return append(shared, &event, strings, sizes);
}

void tb_export_note(struct tb_export *shared, enum tb_shm_kind kind,
                    const struct tb_export_alarm *note, uint64_t time_us)
{
    struct tb_shm_path_event event = {.time_us = time_us, .kind = kind, .cleared = note->cleared};
    const size_t sizes[] = {TB_SHM_ALARM_SIZE, TB_NAME_SIZE,
                            sizeof(event.strings) - TB_SHM_ALARM_SIZE - TB_NAME_SIZE};
    append(shared, &event, (const char *[]){note->alarm, note->name, note->message}, sizes);
}

void tb_export_change(struct tb_export *shared, const char *message, uint64_t time_us)
{
    tb_export_note(shared, TB_SHM_CHANGE, &(struct tb_export_alarm){.message = message}, time_us);
}
