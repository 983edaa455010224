/* `incidents`: outages that began together, and what they have in common. */
#include "commands.h"
#include "listing.h"
#include "moment.h"
#include "open.h"

#define INCIDENTS "SELECT incident, lasting FROM incidents "
#define ORDER "ORDER BY start_us, incident"

struct item {
    struct listing *listing;
    int64_t lasting;
};

static uint64_t lasting_incidents;

static void print_json(void *context, const struct tb_stored_incident *stored)
{
    const struct item *item = context;
    const struct tb_incident *incident = &stored->incident;
    json_t *causes = json_array();
    for (uint32_t i = 0; i < incident->diagnosis.count; i++) {
        const struct tb_cause *cause = &incident->diagnosis.causes[i];
        json_array_append_new(causes, json_pack("{ss ss si si si}", "tag", cause->tag, "value",
                                                cause->value, "down", cause->down, "of", cause->of,
                                                "failure", cause->failure));
    }
    json_t *json =
        json_pack("{sI sI so si si si sI si so}", "incident", (json_int_t)incident->id, "start_us",
                  (json_int_t)incident->start_us, "end_us",
                  stored->end_us != 0 ? json_integer(stored->end_us) : json_null(), "outages",
                  incident->paths + incident->sessions, "paths", incident->paths, "sessions",
                  incident->sessions, "lasting", (json_int_t)item->lasting, "unexplained",
                  incident->diagnosis.unexplained, "causes", causes);
    listing_begin_item(item->listing);
    output_json(json);
    json_decref(json);
}

static void add_row(void *context, const struct tb_stored_incident *stored)
{
    const struct item *item = context;
    const struct tb_incident *incident = &stored->incident;
    int64_t start_us = (int64_t)incident->start_us;
    char cause[TB_INCIDENT_LINE_MAX];
    lasting_incidents += stored->end_us == 0;
    table_row(&item->listing->table, stored->end_us == 0 ? TONE_BAD : TONE_PLAIN,
              (const char *[]){phrase("%lu", incident->id).text, phrase_moment(start_us).text,
                               phrase_length(item->listing, start_us, stored->end_us).text,
                               phrase_count(incident->paths + incident->sessions).text,
                               item->lasting > 0 ? phrase_count(item->lasting).text : "-",
                               tb_diagnosis_text(&incident->diagnosis, cause)});
}

static bool take(struct listing *listing, sqlite3_stmt *row, struct tb_error *error)
{
    return tb_history_incident(listing->history, sqlite3_column_int64(row, 0),
                               listing->json ? print_json : add_row,
                               &(struct item){listing, sqlite3_column_int64(row, 1)}, error);
}

static void sum_up(const struct listing *listing)
{
    if (listing->count == 0)
        puts(listing->history->filtered ? "No incident matches." : "No incidents.");
    else if (lasting_incidents == 0)
        puts(phrase_counted(listing->count, "incident").text);
    else
        printf("%s, %s not over (+)\n", phrase_counted(listing->count, "incident").text,
               phrase_count(lasting_incidents).text);
}

enum status command_incidents(const struct options *options)
{
    static const struct column columns[] = {
        {.title = "INC", .right = true},    {.title = "START"},
        {.title = "LENGTH", .right = true}, {.title = "DOWN", .right = true},
        {.title = "STILL", .right = true},  {.title = "CAUSE"},
    };
    const char *sql = options->given & HISTORY_OPTIONS ? INCIDENTS
                          "WHERE incident IN (SELECT incident FROM chosen_outages) " ORDER
                                                       : INCIDENTS ORDER;
    return listing_run(options,
                       &(struct listing_kind){sql, columns, TB_COUNT(columns), take, sum_up, true});
}
