/* Which row of `subjects` each of the daemon's slots stands for. */
#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "history/causes.h"
#include "history/schema.h"
#include "history/store_state.h"

#define SUBJECT_MAX (1 << 28)

/* The parameters of every statement about a subject's traits. */
#define SUBJECT "?1"
#define LABEL "?2"
#define DISCRIMINATOR "?3"
#define NAME "?4"
#define PATH "?5"
#define TYPE "?6"
#define PORT "?7"
#define GROUP "?8"
#define PEER "?9"
#define TAGS "?10"
#define TEXT_COUNT 7

uint32_t tb_numbers_get(const struct tb_numbers *numbers, size_t index)
{
    return index < numbers->count ? numbers->items[index] : 0;
}

void tb_numbers_set(struct tb_store *store, struct tb_numbers *numbers, uint32_t index,
                    uint32_t value)
{
    numbers->items = tb_grow(numbers->items, &numbers->capacity, index + 1, sizeof(value));
    while (numbers->count <= index)
        numbers->items[numbers->count++] = 0;
    store->undo =
        tb_grow(store->undo, &store->undo_capacity, store->undo_count + 1, sizeof(*store->undo));
    store->undo[store->undo_count++] = (struct tb_undo){numbers, index, numbers->items[index]};
    numbers->items[index] = value;
}

void tb_store_undo(struct tb_store *store)
{
    while (store->undo_count > 0) {
        const struct tb_undo *undo = &store->undo[--store->undo_count];
        undo->numbers->items[undo->index] = undo->value;
    }
}

void tb_store_empty_slots(struct tb_store *store)
{
    store->subjects[0].count = store->subjects[1].count = store->slots.count = 0;
    store->up_by_s.count = store->undo_count = 0;
}

int64_t tb_store_subject(const struct tb_store *store, uint32_t slot)
{
    return tb_numbers_get(&store->subjects[slot >= TB_SUBJECT_SESSION], slot & ~TB_SUBJECT_SESSION);
}

static void fill_slot(struct tb_store *store, uint32_t slot, uint32_t subject)
{
    tb_numbers_set(store, &store->subjects[slot >= TB_SUBJECT_SESSION], slot & ~TB_SUBJECT_SESSION,
                   subject);
}

static bool run_with_traits(struct tb_store *store, const char *sql, int64_t subject,
                            const struct tb_note *note)
{
    const char *texts[TEXT_COUNT];
    tb_note_split(note, texts, TEXT_COUNT);
    return TB_SQL_TEXTS(store, sql, texts, subject,
                        note->subject.label != TB_LABEL_NONE ? note->subject.label : TB_SQL_NULL,
                        note->subject.discriminator ?: TB_SQL_NULL);
}

void tb_store_describe(struct tb_store *store, const struct tb_note *note)
{
    run_with_traits(store,
                    "UPDATE subjects SET (port, label, \"group\", peer, tags) = "
                    "(" PORT ", " LABEL ", " GROUP ", coalesce(" PEER ", peer), " TAGS ") "
                    "WHERE subject = " SUBJECT " AND (port, label, \"group\", peer, tags) IS NOT "
                    "(" PORT ", " LABEL ", " GROUP ", coalesce(" PEER ", peer), " TAGS ")",
                    tb_store_subject(store, note->slot), note);
}

/* Returns 0 if it is new. An ingress has one session, whose peer and label may change. */
static int64_t find(struct tb_store *store, const struct tb_note *note)
{
    const char *texts[3];
    tb_note_split(note, texts, 3);
    const char *sql = note->slot < TB_SUBJECT_SESSION
                          ? "SELECT subject FROM subjects WHERE path = " PATH " AND name = " NAME
                      : strcmp(texts[2], tb_type_word(TB_TYPE_INGRESS)) == 0
                          ? "SELECT subject FROM subjects INDEXED BY subjects_by_peer "
                            "WHERE path IS NULL AND name = " NAME " AND type = " TYPE
                          : "SELECT subject FROM subjects WHERE path IS NULL AND name = " NAME
                            " AND peer IS " PEER " AND label IS " LABEL
                            " AND discriminator IS " DISCRIMINATOR " AND type = " TYPE
                            " AND \"group\" IS " GROUP;
    return run_with_traits(store, sql, 0, note) ? tb_sql_column(store, 0) : 0;
}

static int64_t insert(struct tb_store *store, const struct tb_note *note)
{
    run_with_traits(store,
                    "INSERT INTO subjects (name, path, type, port, label, \"group\", peer, "
                    "discriminator, tags) VALUES (" NAME ", " PATH ", " TYPE ", " PORT ", " LABEL
                    ", " GROUP ", " PEER ", " DISCRIMINATOR ", " TAGS ")",
                    0, note);
    return sqlite3_last_insert_rowid(store->db);
}

static void open_period(struct tb_store *store, int64_t subject, int64_t time_us, bool is_new)
{
    if (!is_new &&
        TB_SQL(store, "SELECT end_us FROM periods WHERE subject = ? ORDER BY start_us DESC LIMIT 1",
               subject)) {
        if (tb_sql_column(store, 0) == TB_SQL_NULL)
            return;
        time_us = tb_later(time_us, tb_sql_column(store, 0));
    }
    TB_SQL(store, "INSERT OR REPLACE INTO periods (subject, start_us) VALUES (?, ?)", subject,
           time_us);
}

void tb_store_introduce(struct tb_store *store, const struct tb_note *note)
{
    int64_t known = find(store, note), subject = known ?: insert(store, note);
    if (store->failure != SQLITE_OK)
        return;
    if (subject < 1 || subject > SUBJECT_MAX) {
        store->failure = SQLITE_CORRUPT;
        tb_fail(&store->reason, TB_HISTORY_FILE " has a subject with an impossible number");
        return;
    }
    /* It may have moved here before its old slot was found empty. */
    if (tb_numbers_get(&store->slots, subject) != 0)
        fill_slot(store, tb_numbers_get(&store->slots, subject) - 1, 0);
    fill_slot(store, note->slot, subject);
    tb_numbers_set(store, &store->slots, subject, note->slot + 1);
    if (known)
        tb_store_describe(store, note);
    open_period(store, subject, note->time_us, !known);
}

void tb_store_remove(struct tb_store *store, const struct tb_note *note)
{
    int64_t subject = tb_store_subject(store, note->slot);
    if (subject == 0)
        return;
    fill_slot(store, note->slot, 0);
    tb_numbers_set(store, &store->slots, subject, 0);
    tb_store_retire(store, subject, note->time_us);
}

void tb_store_call_roll(struct tb_store *store, const struct tb_note *note)
{
    int64_t *absent = NULL;
    size_t count = 0, capacity = 0;
    for (bool found = tb_sql(store, "SELECT subject FROM periods WHERE end_us IS NULL"); found;
         found = tb_sql_next_row(store)) {
        if (tb_numbers_get(&store->slots, tb_sql_column(store, 0)) != 0)
            continue;
        absent = tb_grow(absent, &capacity, count + 1, sizeof(*absent));
        absent[count++] = tb_sql_column(store, 0);
    }
    for (size_t i = 0; i < count; i++)
        if (TB_SQL(store, "SELECT 1 FROM subjects WHERE subject = ? AND (path IS NULL) = ?",
                   absent[i], note->slot >= TB_SUBJECT_SESSION))
            tb_store_retire(store, absent[i], note->time_us);
    free(absent);
}
