#include "output.h"

#include <langinfo.h>
#include <locale.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

#include "client/common.h"
#include "client/line.h"

#define STANDARD_WIDTH 80
#define WIDTH_MAX 400

static bool colour;
static unsigned columns = STANDARD_WIDTH;
static volatile sig_atomic_t interrupt_seen;

void output_init(void)
{
    /* Names are UTF-8 whatever the locale, and wcwidth has to know. */
    if (setlocale(LC_CTYPE, "") == NULL || strcmp(nl_langinfo(CODESET), "UTF-8") != 0)
        setlocale(LC_CTYPE, "C.UTF-8");
    if (!isatty(STDOUT_FILENO))
        return;
    const char *term = getenv("TERM"), *refusal = getenv("NO_COLOR");
    colour = term != NULL && strcmp(term, "dumb") != 0 && (refusal == NULL || refusal[0] == '\0');
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > STANDARD_WIDTH)
        columns = size.ws_col < WIDTH_MAX ? size.ws_col : WIDTH_MAX;
}

unsigned output_width(void)
{
    return columns;
}

void output_line(enum tone tone, const char *line)
{
    static const char *const codes[] = {
        [TONE_TITLE] = "1", [TONE_GOOD] = "32", [TONE_WARNING] = "33", [TONE_BAD] = "31"};
    if (colour && tone != TONE_PLAIN)
        printf("\033[%sm%s\033[0m\n", codes[tone], line);
    else
        puts(line);
}

static void format_clean(char clean[TB_LINE_MAX], const char *format, va_list args)
{
    char raw[TB_LINE_MAX];
    vsnprintf(raw, sizeof(raw), format, args);
    struct tb_line line = tb_line_start(clean, TB_LINE_MAX);
    tb_line_clean(&line, raw);
}

void say(enum tone tone, unsigned hang, const char *format, ...)
{
    char text[TB_LINE_MAX], line[TB_LINE_MAX];
    va_list args;
    va_start(args, format);
    format_clean(text, format, args);
    va_end(args);

    unsigned indent = 0;
    const char *rest = text;
    do {
        size_t length = text_fitting_words(rest, columns - indent);
        snprintf(line, sizeof(line), "%*s%.*s", indent, "", (int)length, rest);
        output_line(tone, line);
        rest += length + strspn(rest + length, " ");
        indent = hang;
    } while (*rest != '\0');
}

void complain(const char *format, ...)
{
    char text[TB_LINE_MAX];
    va_list args;
    va_start(args, format);
    format_clean(text, format, args);
    va_end(args);
    fflush(stdout);
    fprintf(stderr, "treebeat: %s\n", text);
}

enum status complain_of(const struct tb_problem *problem)
{
    complain("%s", problem->text);
    return problem->usage ? STATUS_USAGE : STATUS_FAILED;
}

void output_json(const json_t *value)
{
    json_dumpf(value, stdout, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_ENCODE_ANY);
}

void output_json_result(json_t *value)
{
    output_json(value);
    putchar('\n');
    json_decref(value);
}

static unsigned next_width(const char **text)
{
    if ((unsigned char)**text < 0x80) {
        ++*text;
        return 1;
    }
    int width = wcwidth((wchar_t)tb_utf8_next(text));
    return width < 0 ? 1 : width;
}

unsigned text_width(const char *text)
{
    unsigned width = 0;
    while (*text != '\0')
        width += next_width(&text);
    return width;
}

size_t text_fitting(const char *text, unsigned width)
{
    const char *end = text;
    for (unsigned used = 0; *end != '\0';) {
        const char *next = end;
        used += next_width(&next);
        if (used > width)
            break;
        end = next;
    }
    return end - text;
}

size_t text_fitting_words(const char *text, unsigned width)
{
    size_t length = text_fitting(text, width);
    if (text[length] == '\0')
        return length;
    size_t end = length;
    while (end > 0 && (text[end] != ' ' || text[end - 1] == ' '))
        end--;
    return end > length / 2 ? end : length;
}

struct phrase phrase(const char *format, ...)
{
    struct phrase result;
    va_list args;
    va_start(args, format);
    vsnprintf(result.text, sizeof(result.text), format, args);
    va_end(args);
    return result;
}

struct phrase phrase_count(uint64_t count)
{
    char digits[24];
    struct tb_line plain = tb_line_start(digits, sizeof(digits));
    tb_line_number(&plain, count);
    struct phrase result;
    struct tb_line line = tb_line_start(result.text, sizeof(result.text));
    for (size_t i = 0; i < plain.length; i++) {
        if (i > 0 && (plain.length - i) % 3 == 0)
            tb_line_add(&line, ",");
        tb_line_bytes(&line, &digits[i], 1);
    }
    return result;
}

static struct phrase phrase_by(void (*add)(struct tb_line *, uint64_t), uint64_t value)
{
    struct phrase result;
    struct tb_line line = tb_line_start(result.text, sizeof(result.text));
    add(&line, value);
    return result;
}

struct phrase phrase_duration(uint64_t duration_us)
{
    return phrase_by(tb_line_duration, duration_us);
}

struct phrase phrase_since(uint64_t time_us)
{
    uint64_t now_us = tb_epoch_us();
    unsigned minutes = now_us > time_us ? (now_us - time_us) / 60000000 : 0;
    if (time_us == 0)
        return phrase("-");
    if (minutes == 0)
        return phrase("%us", now_us > time_us ? (unsigned)(now_us - time_us) / 1000000 : 0);
    return minutes < 60        ? phrase("%umin", minutes)
           : minutes < 48 * 60 ? phrase("%uh%02um", minutes / 60, minutes % 60)
                               : phrase("%ud", minutes / (24 * 60));
}

struct phrase phrase_time(uint64_t time_us)
{
    return phrase_by(tb_line_time, time_us);
}

struct phrase phrase_age(uint64_t age_us)
{
    unsigned long long seconds = age_us / 1000000;
    if (seconds >= 86400)
        return phrase("%llud %lluh", seconds / 86400, seconds / 3600 % 24);
    if (seconds >= 3600)
        return phrase("%lluh %llumin", seconds / 3600, seconds / 60 % 60);
    if (seconds >= 60)
        return phrase("%llumin %llus", seconds / 60, seconds % 60);
    uint64_t step_us = 1;
    while (age_us / step_us >= 1000)
        step_us *= 10;
    return phrase_duration(age_us / step_us * step_us);
}

struct phrase phrase_ip(const struct tb_ip *ip)
{
    struct phrase result;
    struct tb_line line = tb_line_start(result.text, sizeof(result.text));
    tb_line_ip(&line, ip);
    if (line.length == 0)
        tb_line_add(&line, "-");
    return result;
}

static void note_interrupt(int number)
{
    interrupt_seen = number;
}

void catch_signal(int number)
{
    /* Writes carry on; poll and timed futex waits return all the same. */
    struct sigaction action = {.sa_handler = note_interrupt, .sa_flags = SA_RESTART};
    sigaction(number, &action, NULL);
}

void catch_interrupts(void)
{
    catch_signal(SIGINT);
    catch_signal(SIGTERM);
    if (signal(SIGHUP, SIG_IGN) != SIG_IGN) /* as it is under nohup */
        catch_signal(SIGHUP);
}

bool interrupted(void)
{
    return interrupt_seen != 0;
}
