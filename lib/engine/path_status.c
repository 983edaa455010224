#include "engine/path_status.h"

#include "engine/pairs.h"

#define UNKNOWN_DETECTION_MS 3000 /* a head's default */
#define JOIN_MS 1000              /* for a router to act on our joining a group */
#define HOLD_MOST_MS 60000

/* What a path's sessions say together. */
struct survey {
    bool up, up_on_own_label;
    bool stranger; /* is Up */
    uint64_t detection_us;
    uint8_t diag; /* of a head that is Up, and has lost its source */
};

bool tb_path_counts_head(const struct tb_engine *engine, const struct tb_session_key *key)
{
    uint32_t id = *tb_path_id_at(engine, key->port, key->path);
    const struct tb_path_row *row = id != 0 ? tb_path_row(engine, id) : NULL;
    if (!row || !(row->marks & TB_MARK_NAMED) ||
        (row->marks & TB_MARK_OTHER_HEAD && key->path == tb_path_former(engine, id)))
        return true;
    /* By name, as the entry may be newer than the row. */
    const struct tb_version *version = engine->entries[row->name].current;
    uint32_t index = version && version->config->inventory
                         ? tb_entry_path_named(version->config, tb_path_name(engine, id))
                         : TB_NO_INDEX;
    if (index == TB_NO_INDEX)
        return true;
    const struct tb_addr *head = tb_entry_path_facts(version->config, index).head;
    uint32_t discr = tb_entry_discriminator_at(version->config, index);
    return (!head || tb_addr_equal(head, &key->address)) && (discr == 0 || discr == key->discr);
}

/* RFC 9026 §3.1.7 */
static bool has_lost_source(uint8_t diag)
{
    return diag == TB_DIAG_CONCATENATED_PATH_DOWN || diag == TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN;
}

static void survey_label(const struct tb_engine *engine, unsigned port, uint32_t path,
                         struct survey *survey)
{
    const struct tb_directory *directory = &engine->plane.directory;
    for (tb_ref ref = tb_directory_first_tail(directory, port, path); ref != 0;
         ref = tb_directory_next_tail(directory, ref)) {
        const struct tb_record *record = tb_record(engine, ref);
        struct tb_row row;
        if (record->state != TB_UP)
            continue;
        tb_export_get(engine->exported, record->export_id, &row);
        if (!tb_path_counts_head(engine, &tb_identity_of(engine, ref)->key)) {
            survey->stranger = true;
        } else if (has_lost_source(row.remote_diag)) {
            survey->diag = row.remote_diag;
        } else {
            survey->detection_us =
                tb_min(survey->up ? survey->detection_us : UINT32_MAX, row.detection_time_us);
            survey->up = true;
        }
    }
}

static struct survey survey_path(const struct tb_engine *engine, uint32_t id)
{
    struct survey survey = {0};
    unsigned port = tb_path_row(engine, id)->port;
    uint32_t former = tb_path_former(engine, id);
    survey_label(engine, port, tb_path_own(engine, id), &survey);
    survey.up_on_own_label = survey.up;
    if (former != 0)
        survey_label(engine, port, former, &survey);
    return survey;
}

static bool is_saved_alike(const struct tb_path_row *a, const struct tb_path_row *b)
{
    return a->flags == b->flags && a->diag == b->diag &&
           a->detection_time_us == b->detection_time_us;
}

/* Publishes a row whose status is now known. `news` may be NULL. */
static void conclude(struct tb_engine *engine, uint32_t id, struct tb_path_row row,
                     const struct tb_tail_news *news)
{
    struct tb_path_row before = *tb_path_row(engine, id);
    bool presumed = before.flags & TB_PATH_PRESUMED;
    struct tb_export_path_event event = {
        .news = row.status != before.status ? TB_NEWS_STATUS : TB_NEWS_DETAIL,
        .from = before.status,
        .time_us = news ? news->time_us : tb_wall_us(engine, engine->now_ns),
        .session = news ? news->row : NULL,
    };
    if (event.news == TB_NEWS_STATUS)
        row.since_us = event.time_us;
    /* A named path is down from the start, and nobody has been told yet. */
    if (presumed && row.status == TB_PATH_DOWN && before.status == TB_PATH_DOWN) {
        event.news = TB_NEWS_STATUS;
        event.from = TB_PATH_UNHEARD;
    }
    row.flags &= ~TB_PATH_PRESUMED;
    row.marks &= ~TB_MARK_AWAITED;
    tb_path_put(engine, id, &row);
    if (event.news == TB_NEWS_STATUS && row.status == TB_PATH_DOWN) {
        engine->path_counts.outages++;
        engine->entries[row.name].path_counts.outages++;
    }

    tb_pair_mark(engine, id,
                 (row.status == TB_PATH_UP) != (before.status == TB_PATH_UP && !presumed));
    if (event.news == TB_NEWS_STATUS || !is_saved_alike(&before, &row))
        tb_path_tell(engine, id, event);
    tb_pair_decide(engine, id, event.time_us);
}

static struct tb_path_row with_status(struct tb_path_row row, enum tb_path_status status,
                                      uint8_t diag, bool suspect)
{
    if (status == TB_PATH_UP && row.status != TB_PATH_UP)
        row.why = TB_WHY_NONE;
    row.status = status;
    row.diag = diag;
    row.flags = (row.flags & ~TB_PATH_SUSPECT) | (suspect ? TB_PATH_SUSPECT : 0);
    return row;
}

uint64_t tb_first_packets_refused(const struct tb_engine *engine)
{
    return tb_total_drops(engine, TB_DROP_CREATION_RATE) +
           tb_total_drops(engine, TB_DROP_CONTROL_RING_FULL);
}

static void await_for(struct tb_engine *engine, uint32_t id, uint32_t wait_ms)
{
    struct tb_path_row row = *tb_path_row(engine, id);
    if (engine->path_book->timer_count == 0)
        engine->path_book->refused_by_us = tb_first_packets_refused(engine);
    row.marks |= TB_MARK_AWAITED;
    row.flags |= row.status == TB_PATH_UP ? TB_PATH_PRESUMED : 0;
    row.waits++;
    tb_path_put(engine, id, &row);
    tb_path_timer_add(engine,
                      (struct tb_path_timer){engine->now_ns + wait_ms * TB_MS, engine->now_ns, id,
                                             wait_ms, row.waits, false});
}

void tb_path_await(struct tb_engine *engine, uint32_t id)
{
    const struct tb_path_row *row = tb_path_row(engine, id);
    uint32_t detection_ms = (row->detection_time_us + UINT64_C(999)) / 1000 ?: UNKNOWN_DETECTION_MS;
    await_for(engine, id, detection_ms + (row->label == TB_NO_LABEL ? JOIN_MS : 0));
}

void tb_path_expire(struct tb_engine *engine, uint32_t id, enum tb_bfd_diag diag, bool suspect)
{
    const struct tb_path_row *row = tb_path_row(engine, id);
    conclude(engine, id, with_status(*row, TB_PATH_DOWN, diag, suspect), NULL);
}

/* True if the sessions that are Up, or the entry, decide the status. Else it only notes a stranger.
 */
static bool settle(struct tb_engine *engine, uint32_t id, const struct tb_tail_news *news)
{
    struct survey survey = survey_path(engine, id);
    struct tb_path_row row = *tb_path_row(engine, id);
    bool had_former = survey.up_on_own_label && tb_path_former(engine, id) != 0;
    if (survey.stranger || row.why == TB_WHY_WRONG_HEAD)
        row.why = survey.stranger && !survey.up ? TB_WHY_WRONG_HEAD : TB_WHY_NONE;
    if (survey.up || (news && news->row->remote_multiplier != 0))
        row.flags |= TB_PATH_WAS_HEARD;
    if (had_former)
        tb_path_set_former(engine, id, 0);

    if (row.flags & TB_PATH_DISABLED) {
        conclude(engine, id, with_status(row, TB_PATH_ADMIN_DOWN, TB_DIAG_ADMIN_DOWN, false), NULL);
    } else if (survey.up) {
        row.detection_time_us = survey.detection_us;
        conclude(engine, id, with_status(row, TB_PATH_UP, TB_DIAG_NONE, false), news);
    } else if (survey.diag != 0) {
        conclude(engine, id, with_status(row, TB_PATH_DOWN, survey.diag, false), news);
    } else {
        if (memcmp(&row, tb_path_row(engine, id), sizeof(row)) != 0)
            tb_path_put(engine, id, &row);
        return false;
    }
    if (had_former)
        tb_path_tell(engine, id,
                     (struct tb_export_path_event){.news = TB_NEWS_DETAIL, .from = TB_PATH_UP});
    return true;
}

void tb_path_review(struct tb_engine *engine, uint32_t id)
{
    if (settle(engine, id, NULL))
        return;
    const struct tb_path_row *row = tb_path_row(engine, id);
    bool known = row->flags & TB_PATH_WAS_HEARD || row->marks & TB_MARK_NAMED;
    bool enabled = row->status == TB_PATH_ADMIN_DOWN && row->diag == TB_DIAG_ADMIN_DOWN;
    if (!known && row->status != TB_PATH_UNHEARD)
        conclude(engine, id, with_status(*row, TB_PATH_UNHEARD, TB_DIAG_NONE, false), NULL);
    else if (!(row->marks & TB_MARK_AWAITED) &&
             (row->status == TB_PATH_UP || enabled || row->flags & TB_PATH_PRESUMED))
        tb_path_await(engine, id);
}

void tb_path_follow(struct tb_engine *engine, tb_ref ref, const struct tb_tail_news *news)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    const struct tb_row *session = news->row;
    uint32_t id = *tb_path_id_at(engine, key->port, key->path);
    if (id == 0 || !tb_record(engine, ref)->linked || settle(engine, id, news) ||
        !tb_path_counts_head(engine, key))
        return;

    const struct tb_path_row *row = tb_path_row(engine, id);
    bool left_up = news->from == TB_UP && session->state == TB_DOWN;
    if (session->remote_state == TB_ADMIN_DOWN &&
        (news->spoke || (left_up && session->diag == TB_DIAG_NEIGHBOR_DOWN)))
        conclude(engine, id, with_status(*row, TB_PATH_ADMIN_DOWN, TB_DIAG_NEIGHBOR_DOWN, false),
                 news);
    else if (left_up)
        conclude(engine, id,
                 with_status(*row, TB_PATH_DOWN, session->diag, session->flags & TB_ROW_SUSPECT),
                 news);
    /* RFC 8562 §5.9: a head that starts says Down for a Detection Time. That is no outage yet. */
    else if (news->spoke && (row->status != TB_PATH_DOWN || row->flags & TB_PATH_PRESUMED))
        await_for(engine, id, tb_min(2 * session->detection_time_us / 1000 + 1000, HOLD_MOST_MS));
}

void tb_path_refused(struct tb_engine *engine, unsigned port, uint32_t path, enum tb_why why,
                     bool by_session)
{
    uint32_t id = *tb_path_id_at(engine, port, path);
    if (id == 0)
        return;
    /* What a stranger sends down a healthy path does not explain its failure later. */
    struct tb_path_row row = *tb_path_row(engine, id);
    if (row.status == TB_PATH_UP && !(row.flags & TB_PATH_PRESUMED) && !by_session)
        return;
    row.why = why;
    row.marks |= TB_MARK_REFUSED;
    tb_path_put(engine, id, &row);
}
