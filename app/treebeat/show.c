/* `show`: streams the session table from the shared memory. */
#include <stdlib.h>

#include "client/line.h"
#include "commands.h"
#include "request.h"
#include "session_view.h"

#define REFRESH_WAIT_MS 3000
#define SORTED_MAX 16384 /* a longer list streams in the table's order */

struct listing {
    const struct options *options;
    bool detail;
    uint64_t count, by_state[TB_STATE_UP + 1];
    unsigned statuses_seen;
    struct table table;
};

static enum status refresh(const struct options *options)
{
    struct request request = {
        .run_dir = options->run_dir,
        .body = json_pack("{ssss*}", "command", "refresh", "name", options_only_name(options)),
        .silence_ms = REFRESH_WAIT_MS,
    };
    json_t *result = request_run(&request);
    if (result == NULL && request.refused && options_only_name(options) != NULL)
        return complain_of(&request.problem);
    if (result == NULL)
        complain("counters may be some seconds old: %s", request.problem.text);
    json_decref(result);
    return STATUS_OK;
}

static int compare_numbers(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_sessions(const void *left, const void *right)
{
    const struct tb_session_info *a = left, *b = right;
    const int order[] = {
        strverscmp(a->name, b->name),
        compare_numbers(a->label, b->label),
        memcmp(&a->group, &b->group, sizeof(a->group)),
        memcmp(&a->peer, &b->peer, sizeof(a->peer)),
    };
    for (size_t i = 0; i < TB_COUNT(order); i++) {
        if (order[i] != 0)
            return order[i];
    }
    return compare_numbers(a->id, b->id);
}

static void print_session(struct listing *listing, const struct tb_session_info *session)
{
    if (listing->options->json) {
        char line[TB_LINE_MAX];
        fputs(listing->count == 0 ? "[\n" : ",\n", stdout);
        fwrite(line, 1, tb_session_json(session, line, sizeof(line)), stdout);
    } else if (listing->detail) {
        fputs(listing->count == 0 ? "" : "\n", stdout);
        session_print_detail(session);
    } else {
        session_table_row(&listing->table, session);
    }
    listing->count++;
    listing->by_state[session->state & TB_STATE_UP]++;
    if (session->type == TB_TYPE_CLIENT && session->tail_status <= TB_STATUS_NO_ANSWER)
        listing->statuses_seen |= 1U << session->tail_status;
}

static void print_summary(const struct listing *listing)
{
    char text[256];
    struct tb_line line = tb_line_start(text, sizeof(text));
    for (int state = TB_STATE_UP; state >= 0; state--) {
        if (listing->by_state[state] != 0)
            tb_line_add(&line,
                        phrase("%s%s %s", line.length > 0 ? ", " : "",
                               phrase_count(listing->by_state[state]).text, tb_state_word(state))
                            .text);
    }
    putchar('\n');
    say(TONE_PLAIN, 2, "%s sessions: %s", phrase_count(listing->count).text, text);
    for (unsigned status = 0; status <= TB_STATUS_NO_ANSWER; status++) {
        if (listing->statuses_seen & 1U << status && status != TB_STATUS_RECEIVING)
            say(TONE_PLAIN, 2, "%s: %s", status_brief(status), status_meaning(status));
    }
}

static void finish(const struct listing *listing)
{

    if (listing->options->json)
        puts(listing->count == 0 ? "[]" : "\n]");
    else if (listing->count == 0)
        puts(listing->options->given & FILTERS ? "No session matches." : "No sessions.");
    else if (!listing->detail)
        print_summary(listing);
}

static int next_match(struct tb_reader *reader, const struct options *options, uint32_t *slot,
                      struct tb_session_info *session)
{
    int got;
    do {
        got = tb_reader_session(reader, slot, session);
    } while (got == 1 && !options_select(options, session));
    return got;
}

static enum status list(struct tb_reader *reader, const struct options *options)
{
    static struct tb_session_info first[SORTED_MAX];
    static struct listing listing;
    uint32_t slot = 0;
    size_t count = 0;
    int got = 1;
    while (count < SORTED_MAX && (got = next_match(reader, options, &slot, &first[count])) == 1)
        count++;
    if (count < SORTED_MAX)
        qsort(first, count, sizeof(first[0]), compare_sessions);

    listing.options = options;
    listing.detail = count == 1 || options->given & OPTION(DETAIL);
    session_table_start(&listing.table);
    for (size_t i = 0; i < count; i++)
        print_session(&listing, &first[i]);
    while (got == 1 && !ferror(stdout) && (got = next_match(reader, options, &slot, first)) == 1)
        print_session(&listing, first);
    table_end(&listing.table);

    if (got < 0 || tb_reader_liveness(reader) != TB_DAEMON_RUNNING) {
        complain("%s", got < 0 ? tb_reader_error(reader)
                               : "treebeatd ended during the listing, which is out of date");
        return STATUS_FAILED;
    }
    finish(&listing);
    return STATUS_OK;
}

enum status command_show(const struct options *options)
{
    struct tb_problem problem;
    struct tb_reader *reader = tb_reader_open(options->run_dir, 0, &problem);
    if (reader == NULL)
        return complain_of(&problem);
    enum status status = refresh(options);
    if (status == STATUS_OK)
        status = list(reader, options);
    tb_reader_close(reader);
    return status;
}
