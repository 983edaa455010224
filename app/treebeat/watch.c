/* `watch`: prints events from the shared memory, across restarts of the daemon. */
#include "commands.h"
#include "session_view.h"

#define INTERRUPT_CHECK_MS 200

static bool is_about_session(const struct tb_event_info *event)
{
    return event->type != TB_EVENT_ALARM && event->type != TB_EVENT_LOST;
}

static void print_event(const struct tb_event_info *event, bool json)
{
    char line[TB_LINE_MAX];
    enum tone tone = TONE_PLAIN;
    if (json) {
        tb_event_json(event, line, sizeof(line));
    } else {
        tb_event_text(event, line, sizeof(line));
        if (event->type == TB_EVENT_STATE)
            tone = session_tone(&event->session);
        else if (!is_about_session(event) && !event->cleared)
            tone = TONE_WARNING;
    }
    output_line(tone, line);
}

enum status command_watch(const struct options *options)
{
    unsigned flags = options->given & OPTION(SNAPSHOT) ? TB_READ_SNAPSHOT : 0;
    struct tb_problem problem;
    struct tb_reader *reader = tb_reader_open(options->run_dir, flags, &problem);
    if (reader == NULL && options->given & OPTION(WAIT)) /* all that daemon's events will be news */
        reader = tb_reader_open(options->run_dir, TB_READ_AWAIT | TB_READ_FROM_START, &problem);
    if (reader == NULL)
        return complain_of(&problem);
    catch_interrupts();

    int got = 0;
    uint64_t left = options->given & OPTION(COUNT) ? options->count : UINT64_MAX;
    while (got >= 0 && left > 0 && !interrupted() && !ferror(stdout)) {
        /* No line waits in the buffer while we sleep, yet a burst is not a write for each. */
        struct tb_event_info event;
        got = tb_reader_next(reader, &event, 0);
        if (got == 0 && fflush(stdout) == 0)
            got = tb_reader_next(reader, &event, INTERRUPT_CHECK_MS);
        if (got == 1 && (!is_about_session(&event) || options_select(options, &event.session))) {
            print_event(&event, options->json);
            left--;
        }
    }
    if (got < 0)
        complain("%s", tb_reader_error(reader));
    tb_reader_close(reader);
    return got < 0 ? STATUS_FAILED : STATUS_OK;
}
