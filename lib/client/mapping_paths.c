/* Decodes paths and their events. */
#include "client/line.h"
#include "client/mapping.h"
#include "client/paths.h"
#include "export/seqlock.h"

#define WORDS_HEADER offsetof(struct tb_path_words, strings)

uint64_t tb_mapping_next_path_seq(const struct tb_mapping *mapping)
{
    return mapping->path_events.capacity == 0
               ? 1
               : __atomic_load_n(&mapping->header->next_path_seq, __ATOMIC_ACQUIRE);
}

uint32_t tb_mapping_paths(const struct tb_mapping *mapping)
{
    return mapping->header == NULL || mapping->path_events.capacity == 0
               ? 0
               : tb_mapping_used(&mapping->header->paths_used, &mapping->paths);
}

static struct tb_path_info decode(const struct tb_path_row *row, uint32_t slot)
{
    return (struct tb_path_info){
        .since_us = row->since_us,
        .slot = slot,
        .label = row->label,
        .detection_time_us = row->detection_time_us,
        .port = row->port,
        .status = row->status,
        .diag = row->diag,
        .why = row->status != TB_PATH_UP ? row->why : TB_WHY_NONE,
        .flags = row->flags,
    };
}

/* Without an inventory, its name is its label or group. */
static void take_names(struct tb_path_info *path, const char **at, const char *last)
{
    tb_take_string(path->path, sizeof(path->path), at, last);
    tb_take_string(path->partner, sizeof(path->partner), at, last);
    if (path->path[0] != '\0')
        return;
    struct tb_line line = tb_line_start(path->path, sizeof(path->path));
    if (path->label != TB_LABEL_NONE)
        tb_line_number(&line, path->label);
    else
        tb_line_ip(&line, &path->group);
}

/* It may be another path's by now, so nothing in it is trusted. NULL if there is none. */
static const struct tb_path_words *copy_words(const struct tb_mapping *mapping, uint32_t unit,
                                              struct tb_path_words *words)
{
    uint32_t used = tb_mapping_used(&mapping->header->texts_used, &mapping->texts);
    if (unit == 0 || unit >= used)
        return NULL;
    const uint64_t *start = tb_mapping_record(mapping, &mapping->texts, unit);
    tb_words_load(start, words, sizeof(uint64_t));
    size_t size = words->size;
    if (size <= WORDS_HEADER || size > sizeof(*words) ||
        size > (size_t)(used - unit) * TB_SHM_TEXT_UNIT)
        return NULL;
    tb_words_load(start, words, size);
    words->size = size;
    words->strings[size - WORDS_HEADER - 1] = '\0';
    return words;
}

void tb_path_decode(const struct tb_path_row *row, uint32_t slot, const struct tb_path_words *words,
                    struct tb_path_info *path, struct tb_tags *tags)
{
    const char *at = words != NULL ? words->strings : "";
    const char *last = words != NULL ? at + words->size - WORDS_HEADER - 1 : at;
    *path = decode(row, slot);
    if (words != NULL) {
        path->former_label = words->former_label;
        memcpy(&path->group, &words->group, sizeof(path->group));
    }
    take_names(path, &at, last);
    if (tags != NULL)
        memset(mempcpy(tags->text, at, last - at), 0, 3); /* ends a key, its value and the list */
}

enum tb_record tb_mapping_path(const struct tb_mapping *mapping, uint32_t slot,
                               struct tb_path_info *path, struct tb_tags *tags)
{
    const uint64_t *record = tb_mapping_record(mapping, &mapping->paths, slot);
    struct tb_shm_path copy;
    struct tb_path_words words;
    for (unsigned attempt = 0; attempt < TB_READ_ATTEMPTS; attempt++) {
        if (!tb_seqlock_read(record, &copy, sizeof(copy)))
            continue;
        if (copy.row.name == 0 ||
            copy.row.name >= tb_mapping_used(&mapping->header->names_used, &mapping->names))
            return TB_RECORD_NONE;
        tb_path_decode(&copy.row, slot, copy_words(mapping, copy.row.text, &words), path, tags);
        if (tb_mapping_name(tb_mapping_record(mapping, &mapping->names, copy.row.name),
                            path->name) &&
            tb_seqlock_unchanged(record, copy.lock))
            return TB_RECORD_READ;
    }
    return TB_RECORD_BUSY;
}

enum tb_record tb_mapping_path_event(const struct tb_mapping *mapping, uint64_t seq,
                                     struct tb_event_info *event, uint64_t *after_seq)
{
    const uint64_t *record = tb_mapping_record(mapping, &mapping->path_events,
                                               seq & (mapping->path_events.capacity - 1));
    struct tb_shm_path_event copy;
    if (!tb_seqlock_read(record, &copy, sizeof(copy)) || copy.lock != 2 * seq)
        return TB_RECORD_BUSY;
    *after_seq = copy.after_seq;
    *event = (struct tb_event_info){.seq = seq,
                                    .time_us = copy.time_us,
                                    .type = copy.kind,
                                    .from = copy.from,
                                    .cleared = copy.cleared};
    if (copy.kind == TB_SHM_ALARM || copy.kind == TB_SHM_CHANGE) {
        tb_take_alarm(copy.strings, sizeof(copy.strings), event);
        return TB_RECORD_READ;
    }
    if (copy.kind < TB_SHM_PATH || copy.kind > TB_SHM_DETAIL)
        return TB_RECORD_NONE;

    struct tb_path_info *path = &event->path;
    const char *at = copy.strings;
    char *last = &copy.strings[sizeof(copy.strings) - 1];
    *last = '\0';
    *path = decode(&copy.row, copy.slot);
    path->last_rx_us = copy.last_rx_us;
    path->interval_us = copy.interval_us;
    path->former_label = copy.former_label;
    memcpy(&path->group, &copy.group, sizeof(path->group));
    memcpy(&path->peer, &copy.peer, sizeof(path->peer));
    tb_take_string(path->name, sizeof(path->name), &at, last);
    take_names(path, &at, last);
    return TB_RECORD_READ;
}
