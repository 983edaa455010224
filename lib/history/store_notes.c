/* Gives each note to its file, and stores those about watches, incidents and events. */
#include "history/store_state.h"

#define LAST_WATCH "start_us = (SELECT max(start_us) FROM watched)"

static void start(struct tb_store *store)
{
    tb_store_empty_slots(store);
    if (tb_sql(store, "SELECT (SELECT max(outage) FROM outages), max("
                      "(SELECT coalesce(max(incident), 0) FROM incidents), "
                      "(SELECT coalesce(max(incident), 0) FROM outages WHERE incident NOT NULL))"))
        store->run = (struct tb_store_run){true, tb_later(tb_sql_column(store, 0), 0),
                                           tb_sql_column(store, 1)};
}

/* Watches never overlap, even if the clock has been set back. */
static void begin_watch(struct tb_store *store, int64_t time_us)
{
    tb_sql(store, "UPDATE watched SET ending = 'killed' WHERE ending IS NULL AND " LAST_WATCH);
    if (tb_sql(store, "SELECT end_us FROM watched WHERE " LAST_WATCH))
        time_us = tb_later(time_us, tb_sql_column(store, 0));
    TB_SQL(store, "INSERT OR REPLACE INTO watched VALUES (?1, ?1, NULL)", time_us);
    store->facts.last_us = time_us;
}

static void extend_watch(struct tb_store *store, int64_t time_us, const char *ending)
{
    TB_SQL_TEXTS(store, "UPDATE watched SET end_us = max(end_us, ?), ending = ? WHERE " LAST_WATCH,
                 &ending, time_us);
    store->facts.last_us = tb_later(store->facts.last_us, time_us);
}

static void store_incident(struct tb_store *store, const struct tb_note *note)
{
    int64_t incident = store->run.incident_base + (int64_t)note->incident.id;
    tb_store_flush_tally(store);
    TB_SQL(store, "UPDATE incidents SET start_us = ?2, unexplained = ?3 WHERE incident = ?1",
           incident, note->time_us, note->incident.unexplained);
    TB_SQL(store, "DELETE FROM causes WHERE incident = ?", incident);
}

static void store_cause(struct tb_store *store, const struct tb_note *note)
{
    const char *texts[2];
    tb_note_split(note, texts, 2);
    TB_SQL_TEXTS(store,
                 "INSERT OR IGNORE INTO causes (incident, rank, failure, down, \"of\", tag, value) "
                 "SELECT incident, ?2, ?3, ?4, ?5, ?6, ?7 FROM incidents WHERE incident = ?1",
                 texts, store->run.incident_base + (int64_t)note->cause.incident, note->cause.rank,
                 note->cause.failure, note->cause.down, note->cause.of);
}

static void store_event(struct tb_store *store, int64_t subject, const struct tb_note *note)
{
    const char *texts[4];
    tb_note_split(note, texts, 4);
    TB_SQL_TEXTS(store,
                 "INSERT INTO events (time_us, subject, event, name, alarm, detail) "
                 "VALUES (?, ?, ?, ?, ?, coalesce(?, ''))",
                 texts, note->time_us, subject ?: TB_SQL_NULL);
}

static void store_of_subject(struct tb_store *store, int64_t subject, const struct tb_note *note)
{
    if (note->kind == TB_NOTE_UP)
        tb_store_up(store, subject, note);
    else if (note->kind == TB_NOTE_DOWN)
        tb_store_down(store, subject, note);
    else if (note->kind == TB_NOTE_UNHEARD)
        tb_store_unheard(store, subject, note);
    else if (note->kind == TB_NOTE_TRAITS)
        tb_store_describe(store, note);
    else if (note->kind == TB_NOTE_REMOVED)
        tb_store_remove(store, note);
    else
        TB_SQL_TEXTS(store, "UPDATE subjects SET peer = ?2 WHERE subject = ?1 AND peer IS NOT ?2",
                     TB_TEXTS(tb_note_texts(note)), subject);
}

void tb_store_note(struct tb_store *store, const struct tb_note *note)
{
    int64_t subject = tb_store_subject(store, note->slot);
    if (!store->run.started && note->kind != TB_NOTE_START && note->kind != TB_NOTE_EVENT)
        return;
    switch (note->kind) {
    case TB_NOTE_START:
        start(store);
        break;
    case TB_NOTE_WATCH:
        begin_watch(store, note->time_us);
        break;
    case TB_NOTE_MARK:
    case TB_NOTE_ENDING:
        extend_watch(store, note->time_us, note->kind == TB_NOTE_MARK ? "" : tb_note_texts(note));
        break;
    case TB_NOTE_SUBJECT:
        tb_store_introduce(store, note);
        break;
    case TB_NOTE_ROLL_CALL:
        tb_store_call_roll(store, note);
        break;
    case TB_NOTE_MOVED:
        tb_store_move(store, note);
        break;
    case TB_NOTE_INCIDENT:
        store_incident(store, note);
        break;
    case TB_NOTE_CAUSE:
        store_cause(store, note);
        break;
    case TB_NOTE_EVENT:
        store_event(store, subject, note);
        break;
    default:
        if (subject != 0)
            store_of_subject(store, subject, note);
    }
}
