/*
 * Outages begin and end. What a subject was before is read from the file, which is how an outage
 * lasts across a restart. Those reads are half the cost of a storm, so `up_by_s` keeps, for a
 * subject that the file has as up, a whole second by which it was; and else 0.
 */
#include "history/causes.h"
#include "history/store_state.h"

#define SECOND_US 1000000

struct lasting {
    int64_t outage; /* 0 if there is none */
    int64_t subject, start_us, down_us, incident;
    bool admin;
};

/* A subject's present period. */
struct period {
    bool heard;
    int64_t clear_us; /* nothing may begin or end before this */
};

static struct lasting lasting_of(struct tb_store *store, int64_t subject)
{
    if (!TB_SQL(store,
                "SELECT outage, start_us, start_us + detection_us, incident, admin FROM outages "
                "INDEXED BY outages_lasting WHERE subject = ? AND end_us IS NULL",
                subject))
        return (struct lasting){0};
    return (struct lasting){tb_sql_column(store, 0), subject,
                            tb_sql_column(store, 1), tb_sql_column(store, 2),
                            tb_sql_column(store, 3), tb_sql_column(store, 4) != 0};
}

static struct period period_of(struct tb_store *store, int64_t subject)
{
    if (!TB_SQL(store,
                "SELECT heard_us NOT NULL, coalesce(repaired_us, heard_us, start_us) FROM periods "
                "WHERE subject = ? AND end_us IS NULL",
                subject))
        return (struct period){0};
    return (struct period){tb_sql_column(store, 0) != 0, tb_sql_column(store, 1)};
}

void tb_store_flush_tally(struct tb_store *store)
{
    const struct tb_tally_change change = store->tally;
    store->tally = (struct tb_tally_change){0};
    if (change.incident == 0)
        return;
    if (change.paths > 0 || change.sessions > 0)
        TB_SQL(store, "INSERT OR IGNORE INTO incidents VALUES (?, ?, NULL, 0, 0, 0, 0)",
               change.incident, change.start_us);
    TB_SQL(store,
           "UPDATE incidents SET paths = paths + ?2, sessions = sessions + ?3, "
           "lasting = lasting + ?4, end_us = NULL WHERE incident = ?1",
           change.incident, change.paths, change.sessions, change.lasting);
    /* Once for each incident, as a rule: when its last outage ends. */
    if (TB_SQL(store, "SELECT 1 FROM incidents WHERE incident = ? AND lasting <= 0",
               change.incident))
        TB_SQL(store,
               "UPDATE incidents SET end_us = "
               "(SELECT max(end_us) FROM outages WHERE incident = ?1) WHERE incident = ?1",
               change.incident);
    if (change.paths < 0 || change.sessions < 0)
        TB_SQL(store, "DELETE FROM incidents WHERE incident = ? AND paths + sessions <= 0",
               change.incident);
}

/* Outages of one incident come in runs, so its row is written once for each run. */
static struct tb_tally_change *tally_of(struct tb_store *store, int64_t incident)
{
    if (store->tally.incident != incident)
        tb_store_flush_tally(store);
    store->tally.incident = incident;
    return &store->tally;
}

static void count_outage(struct tb_store *store, int64_t incident, bool of_session, bool lasts,
                         int64_t start_us, int sign)
{
    struct tb_tally_change *tally = tally_of(store, incident);
    *(of_session ? &tally->sessions : &tally->paths) += sign;
    tally->lasting += lasts ? sign : 0;
    tally->start_us = tb_later(tally->start_us, start_us);
}

/* Returns the end. */
static int64_t end_outage(struct tb_store *store, const struct lasting *lasting, int64_t time_us,
                          bool removed)
{
    int64_t end_us = tb_later(time_us, lasting->start_us);
    TB_SQL(store, "UPDATE outages SET end_us = ?2, removed = ?3 WHERE outage = ?1", lasting->outage,
           end_us, removed);
    TB_SQL(store, "UPDATE periods SET repaired_us = ?2 WHERE subject = ?1 AND end_us IS NULL",
           lasting->subject, end_us);
    if (lasting->incident != TB_SQL_NULL)
        tally_of(store, lasting->incident)->lasting--;
    return end_us;
}

static void set_heard(struct tb_store *store, int64_t subject, int64_t time_us)
{
    TB_SQL(store,
           "UPDATE periods SET heard_us = max(start_us, ?2) "
           "WHERE subject = ?1 AND end_us IS NULL AND heard_us IS NULL",
           subject, time_us);
}

static void note_up(struct tb_store *store, int64_t subject, int64_t clear_us)
{
    int64_t by_s = clear_us / SECOND_US + 1;
    if (clear_us > 0 && by_s <= UINT32_MAX)
        tb_numbers_set(store, &store->up_by_s, subject, by_s);
}

/* Forgets that it is up, and returns whether it is known to have been by that time. */
static bool leave_up(struct tb_store *store, int64_t subject, int64_t time_us)
{
    int64_t by_s = tb_numbers_get(&store->up_by_s, subject);
    if (by_s != 0)
        tb_numbers_set(store, &store->up_by_s, subject, 0);
    return by_s != 0 && by_s * SECOND_US <= time_us;
}

void tb_store_up(struct tb_store *store, int64_t subject, const struct tb_note *note)
{
    struct lasting lasting = lasting_of(store, subject);
    int64_t since_us = note->up.since_us;
    /* The daemon may have been killed before it saved the Down, and then its time is too early. */
    if (lasting.outage != 0) {
        int64_t end_us = since_us >= lasting.down_us ? since_us : note->time_us;
        note_up(store, subject, end_outage(store, &lasting, end_us, false));
        return;
    }
    struct period period = period_of(store, subject);
    if (!period.heard)
        set_heard(store, subject, since_us);
    if (period.clear_us != 0)
        note_up(store, subject, tb_later(period.clear_us, since_us));
}

void tb_store_down(struct tb_store *store, int64_t subject, const struct tb_note *note)
{
    bool admin = note->flags & TB_NOTE_ADMIN;
    bool was_up = leave_up(store, subject, note->down.start_us);
    struct lasting lasting = was_up ? (struct lasting){0} : lasting_of(store, subject);
    if (lasting.outage != 0 && lasting.admin == admin)
        return;
    struct period period = was_up ? (struct period){.heard = true} : period_of(store, subject);
    if (!period.heard && note->flags & TB_NOTE_IF_HEARD)
        return;
    int64_t start_us = tb_later(note->down.start_us, period.clear_us);
    if (lasting.outage != 0)
        start_us = end_outage(store, &lasting, start_us, false);
    if (!period.heard)
        set_heard(store, subject, start_us);

    int64_t incident = note->down.incident != 0
                           ? store->run.incident_base + (int64_t)note->down.incident
                           : TB_SQL_NULL;
    TB_SQL(store,
           "INSERT OR IGNORE INTO outages (outage, subject, start_us, detection_us, diag, admin, "
           "suspect, incident) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
           store->run.outage_base + (int64_t)note->down.outage, subject, start_us,
           tb_later(note->time_us - start_us, 0), note->down.diag, admin,
           (note->flags & TB_NOTE_SUSPECT) != 0, incident);
    if (incident != TB_SQL_NULL)
        count_outage(store, incident, note->slot >= TB_SUBJECT_SESSION, true, start_us, 1);
}

/* Returns the end. */
static int64_t end_period(struct tb_store *store, int64_t subject, int64_t time_us, bool removed)
{
    struct lasting lasting = lasting_of(store, subject);
    leave_up(store, subject, time_us);
    time_us = lasting.outage != 0 ? end_outage(store, &lasting, time_us, removed)
                                  : tb_later(time_us, period_of(store, subject).clear_us);
    TB_SQL(store, "UPDATE periods SET end_us = ?2 WHERE subject = ?1 AND end_us IS NULL", subject,
           time_us);
    return time_us;
}

/* A period is unheard only at its start, so another begins. */
void tb_store_unheard(struct tb_store *store, int64_t subject, const struct tb_note *note)
{
    if (!period_of(store, subject).heard)
        return;
    struct lasting lasting = lasting_of(store, subject);
    if (lasting.outage != 0 && !lasting.admin && note->flags & TB_NOTE_FOUND)
        return;
    int64_t time_us = end_period(store, subject, note->time_us, false);
    TB_SQL(store, "INSERT OR REPLACE INTO periods (subject, start_us) VALUES (?, ?)", subject,
           time_us);
}

void tb_store_retire(struct tb_store *store, int64_t subject, int64_t time_us)
{
    end_period(store, subject, time_us, true);
}

void tb_store_move(struct tb_store *store, const struct tb_note *note)
{
    int64_t outage = store->run.outage_base + (int64_t)note->down.outage;
    int64_t to = store->run.incident_base + (int64_t)note->down.incident;
    if (!TB_SQL(store,
                "SELECT incident, path IS NULL, end_us IS NULL, start_us "
                "FROM outages JOIN subjects USING (subject) WHERE outage = ?",
                outage))
        return;
    int64_t from = tb_sql_column(store, 0), start_us = tb_sql_column(store, 3);
    bool of_session = tb_sql_column(store, 1), lasts = tb_sql_column(store, 2);
    TB_SQL(store, "UPDATE outages SET incident = ?2 WHERE outage = ?1", outage, to);
    count_outage(store, from, of_session, lasts, start_us, -1);
    count_outage(store, to, of_session, lasts, start_us, 1);
}
