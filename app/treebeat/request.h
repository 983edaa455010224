/* Asks the daemon, and reads its answers. */
#pragma once

#include "output.h"

#define QUICK_ANSWER_MS 10000
#define SLOW_ANSWER_MS 600000

struct request {
    const char *run_dir;
    json_t *body;   /* released by the call; NULL means that some text was not UTF-8 */
    int silence_ms; /* the longest wait for each part of the answer */
    /* May be NULL. Returning false ends the request without a word. */
    bool (*on_item)(void *context, json_t *item);
    void *context;
    bool one_line; /* for request_print_json */

    struct tb_problem problem;
    bool refused; /* the problem is the daemon's answer */
};

/* Returns the result, for the caller to release; or NULL, with a problem. */
json_t *request_run(struct request *request);

/* The same, for a command without operands or items. */
json_t *request_simple(const char *run_dir, const char *command, int silence_ms,
                       struct tb_problem *problem);

/*
 * Prints the items as an array while they come. With a `key`, the array is that member of an
 * object, whose other members are the result's.
 */
json_t *request_print_json(struct request *request, const char *key);

/* Each does nothing to a NULL body, or if the option was not given. */
void body_add_number(json_t *body, const char *key, bool given, json_int_t number);
void body_add_ip(json_t *body, const char *key, const struct tb_ip *ip);

/* A member of an answer: 0 or "-" if it is missing. */
uint64_t member_number(const json_t *object, const char *key);
const char *member_text(const json_t *object, const char *key);
bool member_flag(const json_t *object, const char *key);
/* Its `label` or its `group`. */
struct phrase member_path(const json_t *object);
