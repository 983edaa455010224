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

static bool is_worse(const struct tb_session_info *a, const struct tb_session_info *b)
{
    if (trouble(a) != trouble(b))
        return trouble(a) > trouble(b);
    return a->flaps != b->flaps ? a->flaps > b->flaps : a->last_down_us > b->last_down_us;
}

static void rank(struct sample *sample, const struct tb_session_info *session)
{
    unsigned place = sample->worst_count;
    while (place > 0 && is_worse(session, &sample->worst[place - 1]))
        place--;
    if (place == TOP_ROWS)
        return;
    if (sample->worst_count < TOP_ROWS)
        sample->worst_count++;
    memmove(&sample->worst[place + 1], &sample->worst[place],
            (sample->worst_count - 1 - place) * sizeof(*session));
    sample->worst[place] = *session;
}

static void scan_table(struct sample *sample)
{
    int64_t start_ms = tb_steady_ms();
    if (start_ms < sample->next_scan_ms)
        return;
    struct tb_session_info session;
    sample->worst_count = 0;
    memset(sample->by_state, 0, sizeof(sample->by_state));
    for (uint32_t slot = 0; tb_reader_session(sample->reader, &slot, &session) == 1;) {
        sample->by_state[session.state & TB_STATE_UP]++;
        if (trouble(&session) > 0)
            rank(sample, &session);
    }
    int64_t end_ms = tb_steady_ms();
    sample->next_scan_ms = end_ms + SCAN_REST_FACTOR * (end_ms - start_ms);
}

static void read_events(struct sample *sample)
{
    tb_reader_seek(sample->reader, TOP_ROWS);
    for (sample->event_count = 0; sample->event_count < TOP_ROWS; sample->event_count++) {
        struct tb_event_info *event = &sample->events[sample->event_count];
        if (tb_reader_next(sample->reader, event, 0) != 1 || event->type == TB_EVENT_LOST)
            break;
    }
}

void sample_release(struct sample *sample)
{
    tb_reader_close(sample->reader);
    json_decref(sample->stats);
    json_decref(sample->previous);
    const char *run_dir = sample->run_dir;
    memset(sample, 0, sizeof(*sample));
    sample->run_dir = run_dir;
}

void sample_update(struct sample *sample)
{
    if (sample->reader == NULL || tb_reader_liveness(sample->reader) != TB_DAEMON_RUNNING) {
        sample_release(sample);
        sample->reader = tb_reader_open(sample->run_dir, 0, &sample->problem);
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
