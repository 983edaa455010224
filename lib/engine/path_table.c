#include "engine/path_table.h"

#include <stdlib.h>

#include "client/paths.h"

void tb_path_book_open(struct tb_engine *engine)
{
    struct tb_path_book *book = engine->path_book = tb_alloc(1, sizeof(*book));
    for (unsigned port = 0; port < engine->config->port_count; port++)
        book->ids[port] = tb_alloc(TB_PATH_COUNT, sizeof(uint32_t));
    book->id_end = 1;
}

void tb_path_book_close(struct tb_engine *engine)
{
    struct tb_path_book *book = engine->path_book;
    for (unsigned port = 0; port < engine->config->port_count; port++)
        free(book->ids[port]);
    for (uint32_t entry = 1; entry < engine->entry_end; entry++)
        free(engine->entries[entry].path_ids);
    free(book->partners);
    free(book->turned_ns);
    free(book->timers);
    free(book->vacated);
    free(book);
}

uint32_t tb_path_take_id(struct tb_engine *engine)
{
    struct tb_path_book *book = engine->path_book;
    uint32_t id = book->free_id;
    if (id != 0)
        book->free_id = tb_path_row(engine, id)->label;
    else if (tb_export_reserve_path(engine->exported, book->id_end))
        id = book->id_end++;
    return id;
}

void tb_path_give_back(struct tb_engine *engine, uint32_t id)
{
    struct tb_path_book *book = engine->path_book;
    struct tb_path_row spare = {.label = book->free_id, .waits = tb_path_row(engine, id)->waits};
    tb_path_put_words(engine, id, &spare, NULL);
    book->free_id = id;
}

uint32_t tb_path_own(const struct tb_engine *engine, uint32_t id)
{
    uint32_t label = tb_path_row(engine, id)->label;
    const struct tb_path_words *words =
        label == TB_NO_LABEL ? tb_export_path_text(engine->exported, id) : NULL;
    return words                  ? tb_directory_group_path(&engine->plane.directory, &words->group)
           : label == TB_NO_LABEL ? TB_NO_PATH
                                  : label;
}

uint32_t tb_path_former(const struct tb_engine *engine, uint32_t id)
{
    const struct tb_path_words *words = tb_export_path_text(engine->exported, id);
    return words ? words->former_label : 0;
}

const char *tb_path_name(const struct tb_engine *engine, uint32_t id)
{
    const struct tb_path_words *words = tb_export_path_text(engine->exported, id);
    return words ? words->strings : "";
}

bool tb_path_view(const struct tb_engine *engine, uint32_t entry, uint32_t index,
                  struct tb_path_info *path, struct tb_tags *tags)
{
    const struct tb_live_entry *live = &engine->entries[entry];
    uint32_t id = engine->changing ? 0 : live->path_ids[index];
    if (id == 0)
        return false;
    tb_path_decode(tb_path_row(engine, id), id, tb_export_path_text(engine->exported, id), path,
                   tags);
    memcpy(path->name, live->current->config->name, sizeof(path->name));
    return true;
}

static void count_in(struct tb_path_counts *counts, const struct tb_path_row *row, int sign)
{
    counts->statuses[row->status] += sign;
    if (!(row->flags & TB_PATH_PRIMARY))
        return;
    counts->pairs += sign;
    counts->on_standby += row->flags & (TB_PATH_ACTIVE | TB_PATH_PAIR_DOWN) ? 0 : sign;
    counts->pairs_down += row->flags & TB_PATH_PAIR_DOWN ? sign : 0;
}

static void count(struct tb_engine *engine, const struct tb_path_row *row, int sign)
{
    if (row->name == 0)
        return;
    count_in(&engine->path_counts, row, sign);
    count_in(&engine->entries[row->name].path_counts, row, sign);
    engine->unheard_paths += row->flags & TB_PATH_WAS_HEARD ? 0 : sign;
    engine->path_book->explained +=
        row->why != TB_WHY_NONE && row->why != TB_WHY_WRONG_HEAD ? sign : 0;
}

static void raise_no_memory(struct tb_engine *engine)
{
    tb_alarm_raise(engine, "no-memory", "",
                   "a path's name or event was lost: the run directory is full");
}

void tb_path_put(struct tb_engine *engine, uint32_t id, const struct tb_path_row *row)
{
    count(engine, tb_path_row(engine, id), -1);
    count(engine, row, 1);
    tb_export_put_path(engine->exported, id, row);
}

void tb_path_put_words(struct tb_engine *engine, uint32_t id, const struct tb_path_row *row,
                       const struct tb_path_words *words)
{
    count(engine, tb_path_row(engine, id), -1);
    count(engine, row, 1);
    if (!tb_export_put_path_text(engine->exported, id, row, words))
        raise_no_memory(engine);
}

void tb_path_set_marks(struct tb_engine *engine, uint32_t id, unsigned set, unsigned clear)
{
    struct tb_path_row row = *tb_path_row(engine, id);
    row.marks = (row.marks | set) & ~clear;
    tb_export_put_path(engine->exported, id, &row);
}

void tb_path_map(struct tb_engine *engine, uint32_t id, struct tb_path_place place)
{
    *tb_path_id_at(engine, place.port, place.path) = id;
    TB_PUBLISH(engine->plane.directory.ports[place.port].paths[place.path],
               tb_path_row(engine, id)->name);
}

void tb_path_unmap(struct tb_engine *engine, uint32_t id, struct tb_path_place place)
{
    if (*tb_path_id_at(engine, place.port, place.path) != id)
        return;
    *tb_path_id_at(engine, place.port, place.path) = 0;
    TB_PUBLISH(engine->plane.directory.ports[place.port].paths[place.path], 0);
}

void tb_path_set_former(struct tb_engine *engine, uint32_t id, uint32_t label)
{
    struct tb_path_book *book = engine->path_book;
    const struct tb_path_words *stored = tb_export_path_text(engine->exported, id);
    struct tb_path_row row = *tb_path_row(engine, id);
    if (!stored || stored->former_label == label)
        return;
    if (stored->former_label != 0) {
        struct tb_path_place place = {stored->former_label, row.port};
        tb_path_unmap(engine, id, place);
        book->vacated =
            tb_grow(book->vacated, &book->vacated_capacity, book->vacated_count + 1, sizeof(place));
        book->vacated[book->vacated_count++] = place;
    }
    struct tb_path_words words;
    memcpy(&words, stored, stored->size);
    words.former_label = label;
    tb_path_put_words(engine, id, &row, &words);
    if (label != 0)
        tb_path_map(engine, id, (struct tb_path_place){label, row.port});
}

void tb_path_tell(struct tb_engine *engine, uint32_t id, struct tb_export_path_event event)
{
    if (event.time_us == 0)
        event.time_us = tb_wall_us(engine, engine->now_ns);
    if (!tb_export_path_event(engine->exported, id, &event))
        raise_no_memory(engine);
}

/* A heap and not a wheel, as it takes no memory for the paths that are not waiting. */
void tb_path_timer_add(struct tb_engine *engine, struct tb_path_timer timer)
{
    struct tb_path_book *book = engine->path_book;
    book->timers =
        tb_grow(book->timers, &book->timer_capacity, book->timer_count + 1, sizeof(timer));
    size_t at = book->timer_count++;
    for (; at > 0 && book->timers[(at - 1) / 2].due_ns > timer.due_ns; at = (at - 1) / 2)
        book->timers[at] = book->timers[(at - 1) / 2];
    book->timers[at] = timer;
}

bool tb_path_timer_take(struct tb_engine *engine, struct tb_path_timer *timer)
{
    struct tb_path_book *book = engine->path_book;
    struct tb_path_timer *heap = book->timers;
    if (book->timer_count == 0 || heap[0].due_ns > engine->now_ns)
        return false;
    *timer = heap[0];
    size_t count = --book->timer_count, at = 0;
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && heap[child + 1].due_ns < heap[child].due_ns;
        if (heap[child].due_ns >= heap[count].due_ns)
            break;
        heap[at] = heap[child];
    }
    heap[at] = heap[count];
    if (count == 0) {
        free(heap);
        book->timers = NULL;
        book->timer_capacity = 0;
    }
    return true;
}
