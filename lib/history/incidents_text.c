/* An incident in one line. */
#include <stdio.h>
#include <time.h>

#include "client/line.h"
#include "history/incidents.h"

/* Of the values that fit one failure equally well, a line has room for a few. */
#define ALIKE_SHOWN 3

static void add_name(struct tb_line *line, const struct tb_cause *cause)
{
    if (strcmp(cause->tag, TB_CAUSE_HOST) != 0 || strcmp(cause->value, TB_CAUSE_THIS_HOST) != 0) {
        tb_line_clean(line, cause->tag);
        tb_line_add(line, " ");
    }
    tb_line_clean(line, cause->value);
}

static void add_failure(struct tb_line *line, const struct tb_cause *alike, uint32_t count)
{
    for (uint32_t i = 0; i < count && i < ALIKE_SHOWN; i++) {
        tb_line_add(line, i > 0 ? " or " : "");
        add_name(line, &alike[i]);
    }
    tb_line_add(line, count > ALIKE_SHOWN ? " or others (" : " (");
    tb_line_number(line, alike->down);
    tb_line_add(line, " of ");
    tb_line_number(line, alike->of);
    tb_line_add(line, count > 1 ? ", cannot tell which)" : ")");
}

static void add_diagnosis(struct tb_line *line, const struct tb_diagnosis *diagnosis)
{
    if (diagnosis->count == 0) {
        tb_line_add(line, "no common cause");
        return;
    }
    const struct tb_cause *causes = diagnosis->causes;
    for (uint32_t first = 0, end = 0; first < diagnosis->count; first = end) {
        while (end < diagnosis->count && causes[end].failure == causes[first].failure)
            end++;
        tb_line_add(line, first > 0 ? " and " : "");
        add_failure(line, &causes[first], end - first);
    }
    if (diagnosis->unexplained > 0) {
        tb_line_add(line, "; ");
        tb_line_number(line, diagnosis->unexplained);
        tb_line_add(line, " unexplained");
    }
}

const char *tb_diagnosis_text(const struct tb_diagnosis *diagnosis, char text[TB_INCIDENT_LINE_MAX])
{
    struct tb_line line = tb_line_start(text, TB_INCIDENT_LINE_MAX);
    add_diagnosis(&line, diagnosis);
    return text;
}

static void add_count(struct tb_line *line, uint32_t count, const char *noun)
{
    if (count == 0)
        return;
    tb_line_add(line, line->length > 0 ? " and " : "");
    tb_line_number(line, count);
    tb_line_add(line, noun);
    tb_line_add(line, count > 1 ? "s" : "");
}

const char *tb_incident_time_text(uint64_t start_us, char text[TB_INCIDENT_LINE_MAX])
{
    struct tm local = {0};
    localtime_r(&(time_t){start_us / 1000000}, &local);
    snprintf(text, TB_INCIDENT_LINE_MAX, "%02d:%02d:%02d.%03u", local.tm_hour, local.tm_min,
             local.tm_sec, (unsigned)(start_us / 1000 % 1000));
    return text;
}

const char *tb_incident_text(const struct tb_incident *incident, char text[TB_INCIDENT_LINE_MAX])
{
    char when[TB_INCIDENT_LINE_MAX];
    struct tb_line line = tb_line_start(text, TB_INCIDENT_LINE_MAX);
    add_count(&line, incident->paths, " path");
    add_count(&line, incident->sessions, " session");
    tb_line_add(&line, " down at ");
    tb_line_add(&line, tb_incident_time_text(incident->start_us, when));
    tb_line_add(&line, ": ");
    add_diagnosis(&line, &incident->diagnosis);
    return text;
}
