/* `demo`: cuts a link under many LSPs without a word to their tails, and checks every verdict. */
#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "client/common.h"
#include "client/line.h"
#include "commands.h"
#include "demo/lab.h"
#include "demo/network.h"
#include "history/incidents.h"
#include "request.h"
#include "table.h"

#define CUTS (NETWORK_LSPS / NETWORK_LINKS)
#define PRIMARIES (CUTS / 2) /* among them */
#define FIRST_MULTIPLIER 3
#define MULTIPLIER_MAX 15
#define ROUNDS_MAX 2
#define UP_WAIT_MS 10000
#define DETECT_WAIT_MS 3000 /* beyond the Detection Time */
#define QUIET_MS 1000       /* how long the others are watched, before the cut and after it */
#define ROUNDING_US 2       /* event times are whole microseconds */

struct cut {
    unsigned lsp;
    bool detected;
    struct phrase standby; /* that a switch named; or empty */
    uint64_t silence_us;   /* the Detection Time */
    int64_t declared_us;   /* from the deadline to the event's time */
    int64_t seen_us;       /* from the deadline until we had the event */
};

struct demo {
    struct lab lab;
    struct tb_reader *reader;
    bool json;
    unsigned multiplier;
    bool cutting;
    unsigned link;
    struct cut cuts[CUTS];
    unsigned detected, early, false_downs, switches;
    char incident[TB_INCIDENT_LINE_MAX]; /* as the tails' daemon tells it */
    bool named;                          /* it blames that link alone */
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
        if (count == NETWORK_LSPS)
            return true;
        nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    }
    complain("only %u of %u LSPs came Up", count, NETWORK_LSPS);
    return false;
}

static struct cut *find_cut(struct demo *demo, uint32_t label)
{
    for (unsigned i = 0; demo->cutting && i < CUTS; i++) {
        if (NETWORK_FIRST_LABEL + demo->cuts[i].lsp == label)
            return &demo->cuts[i];
    }
    return NULL;
}

static void note_switch(struct demo *demo, const struct tb_path_info *primary)
{
    struct cut *cut = find_cut(demo, primary->label);
    if (cut == NULL || primary->flags & TB_PATH_ACTIVE || cut->standby.text[0] != '\0')
        return;
    cut->standby = phrase("%s", primary->partner);
    demo->switches++;
}

static void judge(struct demo *demo, const struct tb_event_info *event)
{
    const unsigned control_expiry = 1;
    const struct tb_session_info *session = &event->session;
    if (event->type == TB_EVENT_SWITCH)
        note_switch(demo, &event->path);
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

/* Mutes the heads of the LSPs that cross a link, which is picked at random. */
static bool cut_link(struct demo *demo)
{
    char assignment[256];
    struct tb_line line = tb_line_start(assignment, sizeof(assignment));
    demo->link = random() % NETWORK_LINKS;
    for (unsigned lsp = 0, count = 0; lsp < NETWORK_LSPS; lsp++) {
        if (network_link_of(lsp) != demo->link)
            continue;
        tb_line_add(&line, count == 0 ? "muted=[" : ", ");
        tb_line_number(&line, NETWORK_FIRST_LABEL + lsp);
        demo->cuts[count++] = (struct cut){.lsp = lsp};
    }
    tb_line_add(&line, "]");
    demo->cutting = true;
    NARRATE(demo, "Cutting link %s: its %d LSPs fall silent, and the tails are not told.",
            network_link_name(demo->link).text, CUTS);
    return lab_set(&demo->lab, assignment);
}

static void read_incident(struct demo *demo)
{
    json_t *stats = child_stats(&demo->lab.tails);
    const json_t *largest = json_array_get(json_object_get(stats, "incidents"), 0);
    snprintf(demo->incident, sizeof(demo->incident), "%s",
             member_number(largest, "lasting") > 0 ? member_text(largest, "text") : "");
    json_decref(stats);
    struct phrase wanted =
        phrase(": via %s (%d of %d)", network_link_name(demo->link).text, CUTS, CUTS);
    demo->named = strcmp(strstr(demo->incident, ": ") ?: "", wanted.text) == 0;
}

static bool await_incident(struct demo *demo)
{
    int64_t end_ms = tb_timeout_end_ms(DETECT_WAIT_MS);
    for (read_incident(demo); !demo->named && tb_timeout_left_ms(end_ms) > 0; read_incident(demo)) {
        if (!observe(demo, 100, false))
            return false;
    }
    return true;
}

static bool play_round(struct demo *demo)
{
    demo->cutting = false;
    demo->detected = demo->early = demo->false_downs = demo->switches = 0;
    if (!await_all_up(demo))
        return false;
    NARRATE(demo, "All %s LSPs are up, at %s x %u. Half are standbys for the others.",
            phrase_count(NETWORK_LSPS).text, phrase_duration(LAB_INTERVAL_US).text,
            demo->multiplier);
    return observe(demo, QUIET_MS, false) && cut_link(demo) &&
           observe(demo, (int)(detection_time_us(demo) / 1000) + DETECT_WAIT_MS, true) &&
           observe(demo, QUIET_MS, false) && await_incident(demo);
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
            phrase_count(NETWORK_LSPS).text);
    NARRATE(demo, "An inventory names each LSP, its service, and which of %s links it crosses.",
            phrase_count(NETWORK_LINKS).text);
    if (!lab_start(&demo->lab, demo->multiplier))
        return false;
    demo->reader = tb_reader_open(demo->lab.tails.run_dir.text, TB_READ_PATHS, &problem);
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
        {.title = "LSP"},
        {.title = "LABEL"},
        {.title = "VERDICT"},
        {.title = "DEADLINE", .right = true},
        {.title = "DECLARED", .right = true},
        {.title = "SEEN BY A READER", .right = true},
        {.title = "SWITCH TO"},
    };
    struct table table;
    putchar('\n');
    table_start(&table, columns, TB_COUNT(columns));
    for (const struct cut *cut = demo->cuts; cut < demo->cuts + CUTS; cut++)
        table_row(&table, cut->detected ? TONE_PLAIN : TONE_BAD,
                  (const char *[]){network_lsp_name(cut->lsp).text,
                                   phrase("%u", NETWORK_FIRST_LABEL + cut->lsp).text,
                                   cut->detected ? "down" : "MISSED",
                                   cut->detected ? phrase_duration(cut->silence_us).text : "-",
                                   lateness(cut, cut->declared_us).text,
                                   lateness(cut, cut->seen_us).text, cut->standby.text});
    table_end(&table);
    puts("\nThe deadline counts from the last packet; the other times, from the deadline.");
    say(passed ? TONE_GOOD : TONE_BAD, 6,
        "%s: %u of %d cuts detected, %u early; %s false Downs on "
        "the other %s LSPs.",
        passed ? "PASS" : "FAIL", demo->detected, CUTS, demo->early,
        phrase_count(demo->false_downs).text, phrase_count(NETWORK_LSPS - CUTS).text);
    say(TONE_PLAIN, 0,
        "%u of %d primaries switched to their standbys. The tails' daemon %s:", demo->switches,
        PRIMARIES, demo->named ? "names the link" : "DOES NOT NAME THE LINK");
    say(TONE_TITLE, 2, "%s", demo->incident[0] != '\0' ? demo->incident : "no incident");
}

static void print_json(const struct demo *demo, bool passed)
{
    json_t *cuts = json_array();
    for (const struct cut *cut = demo->cuts; cut < demo->cuts + CUTS; cut++)
        json_array_append_new(
            cuts, json_pack("{si sb so* so* ss ss*}", "label", NETWORK_FIRST_LABEL + cut->lsp,
                            "detected", cut->detected, "late_us",
                            cut->detected ? json_integer(cut->declared_us) : NULL, "seen_late_us",
                            cut->detected ? json_integer(cut->seen_us) : NULL, "path",
                            network_lsp_name(cut->lsp).text, "switched_to",
                            cut->standby.text[0] != '\0' ? cut->standby.text : NULL));
    output_json_result(json_pack("{sb si si si si si si so si ss sb ss}", "passed", passed, "lsps",
                                 NETWORK_LSPS, "interval_us", LAB_INTERVAL_US, "multiplier",
                                 demo->multiplier, "detected", demo->detected, "early", demo->early,
                                 "false_downs", demo->false_downs, "cuts", cuts, "switches",
                                 demo->switches, "link", network_link_name(demo->link).text,
                                 "named", demo->named, "incident", demo->incident));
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

    bool passed = demo.detected == CUTS && demo.early == 0 && demo.false_downs == 0 &&
                  demo.switches == PRIMARIES && demo.named;
    if (demo.json)
        print_json(&demo, passed);
    else
        print_table(&demo, passed);
    return passed ? STATUS_OK : STATUS_FAILED;
}
