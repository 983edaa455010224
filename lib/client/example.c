/*
 * Prints every session that goes Down, and every alarm.
 *
 *     cc example.c $(pkg-config --cflags --libs treebeat) -o example && ./example [RUN_DIR]
 */
#include <stdio.h>
#include <treebeat.h>

int main(int argc, char **argv)
{
    struct tb_problem problem;
    struct tb_reader *reader =
        tb_reader_open(argc > 1 ? argv[1] : NULL, TB_READ_SNAPSHOT, &problem);
    if (reader == NULL) {
        fprintf(stderr, "%s\n", problem.text);
        return 1;
    }

    struct tb_event_info event;
    char line[TB_LINE_MAX];
    int got;
    while ((got = tb_reader_next(reader, &event, -1)) >= 0) {
        if (got == 0)
            continue;
        /* A snapshot, at the start or after `lost`, has the Downs that no event showed us. */
        bool has_state = event.type == TB_EVENT_STATE || event.type == TB_EVENT_SNAPSHOT;
        if (event.type == TB_EVENT_ALARM || (has_state && event.session.state == TB_STATE_DOWN)) {
            /* Names a label, group or peer only if the session has one; see TB_LABEL_NONE. */
            tb_event_text(&event, line, sizeof(line));
            puts(line);
            fflush(stdout);
        }
    }
    fprintf(stderr, "%s\n", tb_reader_error(reader));
    tb_reader_close(reader);
    return 1;
}
