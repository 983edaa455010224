#include "top/sample.h"

#include <string.h>

#include "client/common.h"
#include "request.h"

#define STATS_WAIT_MS 800
#define SCAN_REST_FACTOR 4 /* reading a huge table takes at most a fifth of a core */

static unsigned trouble(const struct tb_session_info *session)
{
    if (session->state == TB_STATE_DOWN || session->state == TB_STATE_INIT)
        return 2;
    return session->flaps > 0;
}

static bool is_worse_session(const void *left, const void *right)
{
    const struct tb_session_info *a = left, *b = right;
    if (trouble(a) != trouble(b))
        return trouble(a) > trouble(b);
    return a->flaps != b->flaps ? a->flaps > b->flaps : a->last_down_us > b->last_down_us;
}

static unsigned path_trouble(const struct tb_path_info *path)
{
    if (path->status == TB_PATH_DOWN) /* worst is one that no standby makes up for */
        return path->partner[0] == '\0' || path->flags & TB_PATH_PAIR_DOWN ? 3 : 2;
    return path->status == TB_PATH_ADMIN_DOWN;
}

static bool is_worse_path(const void *left, const void *right)
{
    const struct tb_path_info *a = left, *b = right;
    return path_trouble(a) != path_trouble(b) ? path_trouble(a) > path_trouble(b)
                                              : a->since_us > b->since_us;
}

/* Keeps the worst TOP_ROWS items in order. */
static void rank(void *list, unsigned *count, const void *item, size_t size,
                 bool (*is_worse)(const void *, const void *))
{
    char *items = list;
    unsigned place = *count;
    while (place > 0 && is_worse(item, items + (place - 1) * size))
        place--;
    if (place == TOP_ROWS)
        return;
    *count += *count < TOP_ROWS;
    memmove(items + (place + 1) * size, items + place * size, (*count - 1 - place) * size);
    memcpy(items + place * size, item, size);
}

static void scan_paths(struct sample *sample)
{
    struct tb_path_info path;
    sample->path_count = sample->pairs_down = sample->pairs_on_standby = sample->worst_path_count =
        0;
    memset(sample->by_status, 0, sizeof(sample->by_status));
    for (uint32_t slot = 0; tb_reader_path(sample->reader, &slot, &path, NULL) == 1;) {
        sample->path_count++;
        sample->by_status[path.status & TB_PATH_ADMIN_DOWN]++;
        sample->pairs_down += path.flags & TB_PATH_PRIMARY && path.flags & TB_PATH_PAIR_DOWN;
        sample->pairs_on_standby += path.flags & TB_PATH_STANDBY && path.flags & TB_PATH_ACTIVE &&
                                    !(path.flags & TB_PATH_PAIR_DOWN);
        if (path_trouble(&path) > 0)
            rank(sample->worst_paths, &sample->worst_path_count, &path, sizeof(path),
                 is_worse_path);
    }
}

/* On the screen, a tail's path speaks for it. */
static bool is_shown(const struct sample *sample, const struct tb_session_info *session)
{
    return sample->for_json || sample->path_count == 0 || session->type != TB_TYPE_TAIL;
}

static void scan_table(struct sample *sample)
{
    int64_t start_ms = tb_steady_ms();
    if (start_ms < sample->next_scan_ms)
        return;
    struct tb_session_info session;
    scan_paths(sample);
    sample->worst_count = 0;
    memset(sample->by_state, 0, sizeof(sample->by_state));
    for (uint32_t slot = 0; tb_reader_session(sample->reader, &slot, &session) == 1;) {
        sample->by_state[session.state & TB_STATE_UP]++;
        if (trouble(&session) > 0 && is_shown(sample, &session))
            rank(sample->worst, &sample->worst_count, &session, sizeof(session), is_worse_session);
    }
    int64_t end_ms = tb_steady_ms();
    sample->next_scan_ms = end_ms + SCAN_REST_FACTOR * (end_ms - start_ms);
}

static void read_events(struct sample *sample)
{
    struct tb_event_info event;
    tb_reader_seek(sample->reader, TOP_ROWS);
    sample->event_count = 0;
    for (unsigned i = 0; i < 2 * TOP_ROWS && tb_reader_next(sample->reader, &event, 0) == 1 &&
                         event.type != TB_EVENT_LOST;
         i++) {
        if (event.type < TB_EVENT_ALARM && !is_shown(sample, &event.session))
            continue;
        if (sample->event_count == TOP_ROWS)
            memmove(sample->events, sample->events + 1, --sample->event_count * sizeof(event));
        sample->events[sample->event_count++] = event;
    }
}

void sample_release(struct sample *sample)
{
    tb_reader_close(sample->reader);
    json_decref(sample->stats);
    json_decref(sample->previous);
    const char *run_dir = sample->run_dir;
    bool for_json = sample->for_json;
    memset(sample, 0, sizeof(*sample));
    sample->for_json = for_json;
    sample->run_dir = run_dir;
}

void sample_update(struct sample *sample)
{
    if (sample->reader == NULL || tb_reader_liveness(sample->reader) != TB_DAEMON_RUNNING) {
        sample_release(sample);
        sample->reader =
            tb_reader_open(sample->run_dir, sample->for_json ? 0 : TB_READ_PATHS, &sample->problem);
        if (sample->reader == NULL)
            return;
    }
    json_decref(sample->previous);
    sample->previous = sample->stats;
    sample->stats = request_simple(sample->run_dir, "stats", STATS_WAIT_MS, &sample->problem);
    scan_table(sample);
    read_events(sample);
}

uint64_t sample_rate(const struct sample *sample, const json_t *now, const json_t *before,
                     const char *key)
{
    uint64_t now_us = member_number(sample->stats, "uptime_us");
    uint64_t before_us = member_number(sample->previous, "uptime_us");
    uint64_t count = member_number(now, key), earlier = member_number(before, key);
    if (now_us <= before_us || count < earlier)
        return 0;
    return (uint64_t)((double)(count - earlier) * 1e6 / (double)(now_us - before_us));
}
