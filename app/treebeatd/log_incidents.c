#include "log_incidents.h"

#include "base/time.h"
#include "client/line.h"

/* While Downs are still coming, paths that have failed count as healthy, and the cause is poor. */
#define STEADY_NS (250 * TB_MS)
#define PATIENCE_NS (500 * TB_MS)
#define LATER_PATIENCE_NS (5 * TB_SECOND)

void log_incidents_follow(struct log_incidents *incidents, const struct tb_headline_list *list,
                          uint64_t now_ns)
{
    const struct log_incidents before = *incidents;
    incidents->count = list->count;
    for (unsigned i = 0; i < list->count; i++) {
        struct logged_incident *item = &incidents->items[i];
        *item = (struct logged_incident){0};
        for (unsigned k = 0; k < before.count; k++) {
            if (before.items[k].headline.id == list->items[i].id)
                *item = before.items[k];
        }
        if (strcmp(item->headline.text, list->items[i].text) != 0) {
            item->changed_ns = now_ns;
            item->waiting_ns = item->waiting_ns ?: now_ns;
        }
        item->end_written &= list->items[i].lasting == 0;
        item->headline = list->items[i];
    }
}

bool log_incidents_are_waiting(const struct log_incidents *incidents)
{
    for (unsigned i = 0; i < incidents->count; i++) {
        if (!incidents->items[i].written)
            return true;
    }
    return false;
}

static void write_end(struct log_page *page, const struct tb_headline *headline)
{
    char when[TB_INCIDENT_LINE_MAX], rest[128];
    struct tb_line line = tb_line_start(rest, sizeof(rest));
    tb_line_duration(&line, (tb_max(headline->end_us, headline->start_us) - headline->start_us) /
                                1000 * 1000);
    tb_line_add(&line, ": ");
    tb_line_number(&line, headline->outages - headline->abandoned);
    tb_line_add(&line, " up again");
    if (headline->abandoned > 0) {
        tb_line_add(&line, ", ");
        tb_line_number(&line, headline->abandoned);
        tb_line_add(&line, " removed or admin-down");
    }
    log_page_say(page, "the incident of %s is over after %s",
                 tb_incident_time_text(headline->start_us, when), rest);
}

static bool is_due(const struct logged_incident *item, uint64_t now_ns)
{
    return now_ns - item->changed_ns >= STEADY_NS ||
           now_ns - item->waiting_ns >= (item->written ? LATER_PATIENCE_NS : PATIENCE_NS);
}

void log_incidents_write(struct log_incidents *incidents, struct log_page *lead,
                         struct log_page *page, uint64_t now_ns, bool last)
{
    for (unsigned i = 0; i < incidents->count; i++) {
        struct logged_incident *item = &incidents->items[i];
        if (item->waiting_ns != 0 && (last || is_due(item, now_ns))) {
            log_page_say(lead, "%s%s",
                         item->written            ? "revised: "
                         : item->headline.earlier ? "from before the start: "
                                                  : "",
                         item->headline.text);
            item->written = true;
            item->waiting_ns = 0;
        }
        if (item->waiting_ns == 0 && item->headline.lasting == 0 && !item->end_written) {
            write_end(page, &item->headline);
            item->end_written = true;
        }
    }
}
