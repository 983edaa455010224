/* `top`: the terminal and its keys. Without a terminal, or with --json, it prints one sample. */
#include <curses.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/common.h"
#include "commands.h"
#include "top/frame.h"

#define REFRESH_MS 500
#define PRINTED_HEIGHT 40
#define SCREEN_WIDTH_MAX 400

static int screen_row;
static bool screen_colour;

static void draw_on_screen(enum tone tone, const char *line)
{
    attrset(tone == TONE_TITLE ? A_BOLD : screen_colour ? COLOR_PAIR(tone) : A_NORMAL);
    if (screen_row < LINES)
        mvaddstr(screen_row++, 0, line);
}

static void set_up_screen(void)
{
    const char *refusal = getenv("NO_COLOR");
    cbreak();
    noecho();
    curs_set(0);
    keypad(stdscr, TRUE);
    screen_colour = has_colors() && (refusal == NULL || refusal[0] == '\0') &&
                    start_color() == OK && use_default_colors() == OK;
    if (screen_colour) {
        init_pair(TONE_GOOD, COLOR_GREEN, -1);
        init_pair(TONE_WARNING, COLOR_YELLOW, -1);
        init_pair(TONE_BAD, COLOR_RED, -1);
    }
}

static bool terminal_hung_up(void)
{
    struct pollfd input = {.fd = STDIN_FILENO};
    return poll(&input, 1, 0) == 1;
}

static enum status run_screen(struct sample *sample)
{
    catch_interrupts();
    SCREEN *screen = newterm(NULL, stdout, stdin);
    if (screen == NULL) {
        complain("cannot draw on this terminal; check TERM");
        return STATUS_FAILED;
    }
    set_up_screen();
    int64_t due_ms = tb_timeout_end_ms(REFRESH_MS);
    for (int key = 0; key != 'q' && key != 'Q' && !interrupted() && !terminal_hung_up();) {
        if (tb_timeout_left_ms(due_ms) == 0) {
            sample_update(sample);
            due_ms = tb_timeout_end_ms(REFRESH_MS);
        }
        erase();
        screen_row = 0;
        frame_draw(sample, COLS < SCREEN_WIDTH_MAX ? COLS : SCREEN_WIDTH_MAX, LINES,
                   draw_on_screen);
        timeout(tb_timeout_left_ms(due_ms));
        key = getch(); /* which also shows the frame, and returns on a resize */
    }
    endwin();
    delscreen(screen);
    return STATUS_OK;
}

static void print_json(const struct sample *sample)
{
    char line[TB_LINE_MAX];
    fputs("{\"stats\":", stdout);
    output_json(sample->stats != NULL ? sample->stats : json_null());
    fputs(",\"worst_paths\":[", stdout);
    for (unsigned i = 0; i < sample->worst_path_count; i++) {
        tb_path_json(&sample->worst_paths[i], line, sizeof(line));
        printf("%s%s", i > 0 ? "," : "", line);
    }
    fputs("],\"worst\":[", stdout);
    for (unsigned i = 0; i < sample->worst_count; i++) {
        tb_session_json(&sample->worst[i], line, sizeof(line));
        printf("%s%s", i > 0 ? "," : "", line);
    }
    fputs("],\"events\":[", stdout);
    for (unsigned i = 0; i < sample->event_count; i++) {
        tb_event_json(&sample->events[i], line, sizeof(line));
        printf("%s%s", i > 0 ? "," : "", line);
    }
    puts("]}");
}

enum status command_top(const struct options *options)
{
    static struct sample sample;
    enum status status = STATUS_OK;
    sample.run_dir = options->run_dir;
    sample.for_json = options->json;
    sample_update(&sample);
    if (sample.reader == NULL)
        status = complain_of(&sample.problem);
    else if (options->json)
        print_json(&sample);
    else if (isatty(STDIN_FILENO) && isatty(STDOUT_FILENO))
        status = run_screen(&sample);
    else
        frame_draw(&sample, output_width(), PRINTED_HEIGHT, output_line);
    sample_release(&sample);
    return status;
}
