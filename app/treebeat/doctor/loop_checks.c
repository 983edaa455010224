#include "doctor/loop_checks.h"

#include <inttypes.h>
#include <string.h>

#include "base/time.h"
#include "client/common.h"
#include "client/line.h"
#include "doctor/loop_verdicts.h"
#include "request.h"

#define LOOK_MS 50
#define HEADS_UP_MS 2000 /* a new head says Down for one Detection Time */
#define CLOCK_LEARNT_MS 3000
#define OUTAGE_MS 1000
#define AFTER_OUTAGE_MS 1200 /* so that the stall is longer than the healthy path's 2 s */
#define VERDICTS_MS 500
#define FLOOD_FRAMES 36000 /* for each queue: more than the largest ring */
#define FLOOD_MOST_MS 20000
#define HELD_BACK_MS 1000
#define COUNTED_MS 3000

struct loop {
    struct checkup *checkup;
    struct loop_rig *rig;
    int patience_ms;
    int64_t clock_learnt_ms; /* by then, a device's clock is in use if it ever will be */
};

/* Of a daemon's `stats`. Its ports share one device. */
struct reading {
    uint64_t sent, received, dropped, blind_us;
    unsigned queues;
    bool link_up, clock_fault;
    struct phrase time_source;
};

static bool take_reading(const struct daemon *daemon, struct reading *reading)
{
    json_t *stats = child_stats(daemon);
    if (stats == NULL) {
        complain("the treebeatd of the %s does not answer", daemon->name);
        return false;
    }
    size_t i;
    const json_t *item, *port = json_array_get(json_object_get(stats, "ports"), 0);
    *reading = (struct reading){
        .sent = member_number(stats, "tx_packets"),
        .received = member_number(stats, "rx_packets"),
        .dropped = member_number(port, "rx_dropped"),
        .queues = member_number(port, "queues"),
        .link_up = member_flag(port, "link_up"),
        .time_source = phrase("%s", member_text(port, "time_source")),
    };
    json_array_foreach (json_object_get(stats, "workers"), i, item)
        reading->blind_us += member_number(item, "blind_us");
    json_array_foreach (json_object_get(stats, "alarms"), i, item)
        reading->clock_fault |= strcmp(member_text(item, "alarm"), "clock-fault") == 0;
    json_decref(stats);
    return true;
}

static bool read_both(struct loop *loop, struct reading *sender, struct reading *receiver)
{
    return take_reading(&loop->rig->sender, sender) && take_reading(&loop->rig->receiver, receiver);
}

static bool is_heard(struct loop *loop, enum trial trial)
{
    return loop_rig_heard(loop->rig, trial).up >= (trial == TRIAL_SPREAD ? LOOP_SPREAD_LABELS : 1);
}

/* Waits for the trials up to `last`. True also if they never arrive. */
static bool await_trials(struct loop *loop, enum trial last)
{
    int64_t end_ms = tb_timeout_end_ms(HEADS_UP_MS + loop->patience_ms);
    for (enum trial trial = 0; trial <= last; trial++) {
        while (!is_heard(loop, trial) && tb_timeout_left_ms(end_ms) > 0) {
            if (!loop_rig_wait(loop->rig, LOOK_MS))
                return false;
        }
    }
    return true;
}

static bool check_cable(struct loop *loop, bool *works)
{
    struct reading sender, receiver;
    if (!await_trials(loop, TRIAL_UNICAST) || !read_both(loop, &sender, &receiver))
        return false;
    loop->clock_learnt_ms = tb_timeout_end_ms(CLOCK_LEARNT_MS);
    *works = is_heard(loop, TRIAL_UNICAST);
    if (*works)
        report(loop->checkup, "cable", VERDICT_OK, "ARP was answered, and unicast MPLS arrived");
    else if (!sender.link_up || !receiver.link_up)
        report(loop->checkup, "cable", VERDICT_FAIL, "the link is down at %s",
               sender.link_up     ? "the receiver"
               : receiver.link_up ? "the sender"
                                  : "both ends");
    else
        report(loop->checkup, "cable", VERDICT_FAIL,
               "both links are up, but ARP or unicast MPLS does not pass. The sender sent %" PRIu64
               " frames and got %" PRIu64 "; the receiver sent %" PRIu64 " and got %" PRIu64,
               sender.sent, sender.received, receiver.sent, receiver.received);
    return true;
}

static void list_trials(struct loop *loop, enum trial first, enum trial last, bool heard,
                        struct tb_line *line)
{
    const char *before = heard ? "arrived: " : "did not arrive: ";
    const char *gap = line->length > 0 ? "; " : "";
    for (enum trial trial = first; trial <= last; trial++) {
        if (is_heard(loop, trial) != heard)
            continue;
        tb_line_add(line, phrase("%s%s%s", gap, before, trial_words(trial)).text);
        gap = ", ";
        before = "";
    }
}

static void check_arrival(struct loop *loop, const char *check, enum trial first, enum trial last)
{
    char text[TB_LINE_MAX];
    struct tb_line line = tb_line_start(text, sizeof(text));
    list_trials(loop, first, last, false, &line);
    enum verdict verdict = line.length > 0 ? VERDICT_FAIL : VERDICT_OK;
    list_trials(loop, first, last, true, &line);
    report(loop->checkup, check, verdict, "%s", text);
}

static bool check_spreading(struct loop *loop)
{
    struct reading receiver;
    if (!take_reading(&loop->rig->receiver, &receiver))
        return false;
    struct heard heard = loop_rig_heard(loop->rig, TRIAL_SPREAD);
    judge_spreading(loop->checkup, &(struct spreading){.labels = LOOP_SPREAD_LABELS,
                                                       .heard = heard.up,
                                                       .queues = receiver.queues,
                                                       .workers = heard.workers,
                                                       .most_on_one = heard.most_on_one});
    /* Or they would fill a small ring during the next stall. */
    return loop_rig_silence(loop->rig, TRIAL_SPREAD, true);
}

static bool went_down(struct loop *loop, enum trial trial, struct heard before)
{
    struct heard after = loop_rig_heard(loop->rig, trial);
    return after.flaps > before.flaps && !after.suspect;
}

static bool check_timestamps(struct loop *loop)
{
    struct loop_rig *rig = loop->rig;
    struct reading before, after;
    if (!loop_rig_wait(rig, tb_timeout_left_ms(loop->clock_learnt_ms)) ||
        !take_reading(&rig->receiver, &before))
        return false;
    struct heard healthy = loop_rig_heard(rig, TRIAL_UNICAST);
    struct heard broken = loop_rig_heard(rig, TRIAL_OUTAGE);

    loop_rig_stall(rig, true);
    bool done = loop_rig_silence(rig, TRIAL_OUTAGE, true) && loop_rig_wait(rig, OUTAGE_MS) &&
                loop_rig_silence(rig, TRIAL_OUTAGE, false) && loop_rig_wait(rig, AFTER_OUTAGE_MS);
    loop_rig_stall(rig, false);
    if (!done || !loop_rig_wait(rig, VERDICTS_MS) || !take_reading(&rig->receiver, &after))
        return false;
    judge_stamping(loop->checkup,
                   &(struct stamping){.source = before.time_source.text,
                                      .clock_fault = before.clock_fault || after.clock_fault,
                                      .outage_seen = went_down(loop, TRIAL_OUTAGE, broken),
                                      .false_down = went_down(loop, TRIAL_UNICAST, healthy)});
    return true;
}

/* Until the sender's count is at `goal`, or stands still as under flow control. */
static bool flood(struct loop *loop, uint64_t sent, uint64_t goal)
{
    int64_t end_ms = tb_timeout_end_ms(FLOOD_MOST_MS), still_ms = tb_timeout_end_ms(HELD_BACK_MS);
    if (!loop_rig_silence(loop->rig, TRIAL_FLOOD, false))
        return false;
    while (sent < goal && tb_timeout_left_ms(tb_min(end_ms, still_ms)) > 0) {
        struct reading sender;
        if (!loop_rig_wait(loop->rig, LOOK_MS) || !take_reading(&loop->rig->sender, &sender))
            return false;
        if (sender.sent > sent + LOOP_SLACK_FRAMES) {
            sent = sender.sent;
            still_ms = tb_timeout_end_ms(HELD_BACK_MS);
        }
    }
    return loop_rig_silence(loop->rig, TRIAL_FLOOD, true);
}

static bool check_overflow(struct loop *loop)
{
    struct reading sender, receiver, sender_after, after;
    struct heard healthy = loop_rig_heard(loop->rig, TRIAL_UNICAST);
    if (!read_both(loop, &sender, &receiver))
        return false;
    loop_rig_stall(loop->rig, true);
    bool done = flood(loop, sender.sent, sender.sent + (uint64_t)FLOOD_FRAMES * receiver.queues);
    loop_rig_stall(loop->rig, false);

    struct overflow seen;
    int64_t end_ms = tb_timeout_end_ms(COUNTED_MS);
    do {
        if (!done || !loop_rig_wait(loop->rig, VERDICTS_MS) ||
            !read_both(loop, &sender_after, &after))
            return false;
        seen = (struct overflow){.sent = sender_after.sent - sender.sent,
                                 .received = after.received - receiver.received,
                                 .counted = after.dropped - receiver.dropped,
                                 .blind = after.blind_us > receiver.blind_us,
                                 .false_down = went_down(loop, TRIAL_UNICAST, healthy)};
    } while (seen.received + seen.counted + LOOP_SLACK_FRAMES < seen.sent &&
             tb_timeout_left_ms(end_ms) > 0);
    judge_overflow(loop->checkup, &seen);
    return true;
}

bool loop_check(struct checkup *checkup, struct loop_rig *rig, int patience_ms)
{
    struct loop loop = {.checkup = checkup, .rig = rig, .patience_ms = patience_ms};
    bool works;
    if (!check_cable(&loop, &works))
        return false;
    if (!works)
        return true; /* all the rest would fail, and say nothing new */
    if (!await_trials(&loop, TRIAL_OUTAGE))
        return false;
    check_arrival(&loop, "vlan", TRIAL_ONE_TAG, TRIAL_TWO_TAGS);
    check_arrival(&loop, "multicast", TRIAL_IPV4_GROUP, TRIAL_UPSTREAM_LABEL);
    return check_spreading(&loop) && check_timestamps(&loop) && check_overflow(&loop);
}
