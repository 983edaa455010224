/* Text for people. Whatever passes through here is safe for a terminal. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "options.h"
#include "wire/bytes.h"

#define PRINTF_LIKE(at) __attribute__((format(printf, at, (at) + 1)))

enum tone {
    TONE_PLAIN,
    TONE_TITLE,
    TONE_GOOD,
    TONE_WARNING,
    TONE_BAD,
};

/* A short string that is returned by value; use `.text` within the same statement. */
struct phrase {
    char text[128];
};

void output_init(void);
/* 80, or a terminal's width if that is more. */
unsigned output_width(void);

/* Writes a clean line as it is, in colour on a terminal. */
void output_line(enum tone tone, const char *line);
/* Writes a paragraph, folded at spaces; later lines are indented by `hang`. */
void say(enum tone tone, unsigned hang, const char *format, ...) PRINTF_LIKE(3);
/* Writes "treebeat: ..." to standard error. */
void complain(const char *format, ...) PRINTF_LIKE(1);
enum status complain_of(const struct tb_problem *problem);

/* Writes `value` on one line, without a newline. */
void output_json(const json_t *value);
/* Writes a result as a line, and releases it. */
void output_json_result(json_t *value);

/* Terminal columns, for clean text. */
unsigned text_width(const char *text);
/* How many bytes of `text` fit in `width` columns. */
size_t text_fitting(const char *text, unsigned width);
/* The same, but ending at a space where there is one. */
size_t text_fitting_words(const char *text, unsigned width);

struct phrase phrase(const char *format, ...) PRINTF_LIKE(1);
struct phrase phrase_count(uint64_t count);          /* 1,234,567 */
struct phrase phrase_duration(uint64_t duration_us); /* 3.3ms */
struct phrase phrase_age(uint64_t age_us);           /* rounded, as in 3h 12min */
struct phrase phrase_since(uint64_t time_us);        /* the same, until now; "-" for 0 */
struct phrase phrase_time(uint64_t time_us);
struct phrase phrase_ip(const struct tb_ip *ip); /* "-" for none */

/* From now on SIGINT, SIGTERM and SIGHUP only cut waits short and set the flag. */
void catch_interrupts(void);
void catch_signal(int number);
bool interrupted(void);
