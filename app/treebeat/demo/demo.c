/* `demo`: cuts some of many LSPs without a word to their tails, and checks every verdict. */
#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "client/common.h"
#include "client/line.h"
#include "commands.h"
#include "demo/lab.h"
#include "table.h"

#define CUTS 10
#define FIRST_MULTIPLIER 3
#define MULTIPLIER_MAX 15
#define ROUNDS_MAX 2
#define UP_WAIT_MS 10000
#define DETECT_WAIT_MS 3000 /* beyond the Detection Time */
#define QUIET_MS 1000       /* how long the others are watched, before the cut and after it */
#define ROUNDING_US 2       /* event times are whole microseconds */

struct cut {
    uint32_t label;
    bool detected;
    uint64_t silence_us; /* the Detection Time */
    int64_t declared_us; /* from the deadline to the event's time */
    int64_t seen_us;     /* from the deadline until we had the event */
};

struct demo {
    struct lab lab;
    struct tb_reader *reader;
    bool json;
    unsigned multiplier;
    bool cutting;
    struct cut cuts[CUTS];
    unsigned detected, early, false_downs;
};

static uint64_t detection_time_us(const struct demo *demo)
{
    return (uint64_t)demo->multiplier * LAB_INTERVAL_US;
}

#define NARRATE(demo, ...)                                                                         \
    do {                                                                                           \
        if (!(demo)->json)                                                                         \
            say(TONE_PLAIN, 0, __VA_ARGS__);                                                       \
        fflush(stdout);                                                                            \
    } while (0)

static unsigned count_up(struct demo *demo)
{
    struct tb_session_info session;
    unsigned count = 0;
    for (uint32_t slot = 0; tb_reader_session(demo->reader, &slot, &session) == 1;)
        count +=
            session.state == TB_STATE_UP && session.detection_time_us == detection_time_us(demo);
    return count;
}

/* Events from before the last count are passed over; none after it can be. */
static bool await_all_up(struct demo *demo)
{
    unsigned count = 0;
    for (int64_t end_ms = tb_timeout_end_ms(UP_WAIT_MS); tb_timeout_left_ms(end_ms) > 0;) {
        if (!lab_is_running(&demo->lab))
            return false;
        tb_reader_seek(demo->reader, 0);
        count = count_up(demo);
        if (count == LAB_LSPS)
            return true;
        nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    }
    complain("only %u of %u LSPs came Up", count, LAB_LSPS);
    return false;
}

static struct cut *find_cut(struct demo *demo, uint32_t label)
{
    for (unsigned i = 0; demo->cutting && i < CUTS; i++) {
        if (demo->cuts[i].label == label)
            return &demo->cuts[i];
    }
    return NULL;
}

static void judge(struct demo *demo, const struct tb_event_info *event)
{
    const unsigned control_expiry = 1;
    const struct tb_session_info *session = &event->session;
    if (event->type != TB_EVENT_STATE || event->from != TB_STATE_UP)
        return;
    struct cut *cut = find_cut(demo, session->label);
    if (cut == NULL || cut->detected || session->diag != control_expiry) {
        demo->false_downs++;
        return;
    }
    uint64_t deadline_us = session->last_rx_us + session->detection_time_us;
    cut->detected = true;
    cut->silence_us = session->detection_time_us;
    cut->declared_us = (int64_t)(event->time_us - deadline_us);
    cut->seen_us = (int64_t)(tb_epoch_us() - deadline_us);
    demo->detected++;
    demo->early += cut->declared_us < -ROUNDING_US;
}

static bool observe(struct demo *demo, int duration_ms, bool until_all_detected)
{
    for (int64_t end_ms = tb_timeout_end_ms(duration_ms); tb_timeout_left_ms(end_ms) > 0;) {
        struct tb_event_info event;
        int got = tb_reader_next(demo->reader, &event, 50);
        if (got == 1 && event.type == TB_EVENT_LOST) {
            complain("the demo fell behind the tails' events, so it cannot judge them");
            return false;
        }
        if (got == 1)
            judge(demo, &event);
        else if (!lab_is_running(&demo->lab))
            return false;
        if (until_all_detected && demo->detected == CUTS)
            break;
    }
    return true;
}

/* Mutes one LSP at random from each tenth of the range. */
static bool cut_lsps(struct demo *demo)
{
    char assignment[256];
    struct tb_line line = tb_line_start(assignment, sizeof(assignment));
    for (unsigned i = 0; i < CUTS; i++) {
        uint32_t label = LAB_FIRST_LABEL + i * (LAB_LSPS / CUTS) + random() % (LAB_LSPS / CUTS);
        demo->cuts[i] = (struct cut){.label = label};
        tb_line_add(&line, i == 0 ? "muted=[" : ", ");
        tb_line_number(&line, label);
    }
    tb_line_add(&line, "]");
    demo->cutting = true;
    NARRATE(demo, "Cutting %d of them: their heads fall silent, and the tails are not told.", CUTS);
    return lab_set(&demo->lab, assignment);
}

static bool play_round(struct demo *demo)
{
    demo->cutting = false;
    demo->detected = demo->early = demo->false_downs = 0;
    if (!await_all_up(demo))
        return false;
    NARRATE(demo, "All %s LSPs are Up, at %s x %u.", phrase_count(LAB_LSPS).text,
            phrase_duration(LAB_INTERVAL_US).text, demo->multiplier);
    return observe(demo, QUIET_MS, false) && cut_lsps(demo) &&
           observe(demo, (int)(detection_time_us(demo) / 1000) + DETECT_WAIT_MS, true) &&
           observe(demo, QUIET_MS, false);
}

/*
 * When the host stalls the heads, their LSPs really are silent and the tails are right to say so.
 * Returns a multiplier that outlasts such a stall; 0 if none explains the Downs.
 */
static unsigned multiplier_for_stall(const struct demo *demo)
{
    uint64_t stall_us = demo->false_downs > 0 ? lab_longest_stall_us(&demo->lab.heads) : 0;
    if (stall_us + LAB_INTERVAL_US < detection_time_us(demo))
        return 0;
    uint64_t wanted = 3 * stall_us / LAB_INTERVAL_US + 2;
    unsigned multiplier = wanted < MULTIPLIER_MAX ? wanted : MULTIPLIER_MAX;
    NARRATE(demo,
            "Some healthy LSPs went Down, and this host has stalled their heads for up to %s. "
            "Starting again with multiplier %u.",
            phrase_age(stall_us).text, multiplier);
    return multiplier;
}

static bool play(struct demo *demo)
{
    struct tb_problem problem;
    NARRATE(demo, "Starting two daemons joined by memif: %s heads, and their tails.",
            phrase_count(LAB_LSPS).text);
    if (!lab_start(&demo->lab, demo->multiplier))
        return false;
    demo->reader = tb_reader_open(demo->lab.tails.run_dir.text, 0, &problem);
    if (demo->reader == NULL) {
        complain_of(&problem);
        return false;
    }
    for (unsigned round = 1; play_round(demo); round++) {
        unsigned multiplier = round < ROUNDS_MAX ? multiplier_for_stall(demo) : 0;
        if (multiplier == 0)
            return true;
        demo->multiplier = multiplier;
        if (!lab_set(&demo->lab, phrase("multiplier=%u", multiplier).text) ||
            !lab_set(&demo->lab, "muted="))
            break;
    }
    return false;
}

static struct phrase lateness(const struct cut *cut, int64_t late_us)
{
    if (!cut->detected)
        return phrase("-");
    return phrase("%s%s", late_us < 0 ? "-" : "+", phrase_duration(llabs(late_us)).text);
}

static void print_table(const struct demo *demo, bool passed)
{
    static const struct column columns[] = {
        {.title = "LABEL"},
        {.title = "VERDICT"},
        {.title = "DEADLINE", .right = true},
        {.title = "DECLARED", .right = true},
        {.title = "SEEN BY A READER", .right = true},
    };
    struct table table;
    putchar('\n');
    table_start(&table, columns, TB_COUNT(columns));
    for (const struct cut *cut = demo->cuts; cut < demo->cuts + CUTS; cut++)
        table_row(&table, cut->detected ? TONE_PLAIN : TONE_BAD,
                  (const char *[]){phrase("%u", cut->label).text, cut->detected ? "down" : "MISSED",
                                   cut->detected ? phrase_duration(cut->silence_us).text : "-",
                                   lateness(cut, cut->declared_us).text,
                                   lateness(cut, cut->seen_us).text});
    table_end(&table);
    puts("\nThe deadline counts from the last packet; the other times, from the deadline.");
    say(passed ? TONE_GOOD : TONE_BAD, 6,
        "%s: %u of %d cuts detected, %u early; %s false Downs on "
        "the other %s LSPs.",
        passed ? "PASS" : "FAIL", demo->detected, CUTS, demo->early,
        phrase_count(demo->false_downs).text, phrase_count(LAB_LSPS - CUTS).text);
}

static void print_json(const struct demo *demo, bool passed)
{
    json_t *cuts = json_array();
    for (const struct cut *cut = demo->cuts; cut < demo->cuts + CUTS; cut++)
        json_array_append_new(
            cuts, json_pack("{sisbso*so*}", "label", cut->label, "detected", cut->detected,
                            "late_us", cut->detected ? json_integer(cut->declared_us) : NULL,
                            "seen_late_us", cut->detected ? json_integer(cut->seen_us) : NULL));
    output_json_result(json_pack("{sbsisisisisisiso}", "passed", passed, "lsps", LAB_LSPS,
                                 "interval_us", LAB_INTERVAL_US, "multiplier", demo->multiplier,
                                 "detected", demo->detected, "early", demo->early, "false_downs",
                                 demo->false_downs, "cuts", cuts));
}

enum status command_demo(const struct options *options)
{
    struct demo demo = {.json = options->json, .multiplier = FIRST_MULTIPLIER};
    catch_interrupts();
    catch_signal(SIGPIPE);
    srandom(tb_epoch_us());
    bool played = play(&demo);
    tb_reader_close(demo.reader);
    lab_stop(&demo.lab);
    if (!played)
        return STATUS_FAILED;

    bool passed = demo.detected == CUTS && demo.early == 0 && demo.false_downs == 0;
    if (demo.json)
        print_json(&demo, passed);
    else
        print_table(&demo, passed);
    return passed ? STATUS_OK : STATUS_FAILED;
}
