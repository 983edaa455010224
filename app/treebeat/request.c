#include "request.h"

#include <stdlib.h>

#include "client/call.h"
#include "client/common.h"

#define INTERRUPT_CHECK_MS 200

static enum tb_call_step await_step(struct request *request, struct tb_call *call, json_t **value)
{
    int64_t end_ms = tb_timeout_end_ms(request->silence_ms);
    while (!interrupted()) {
        int left_ms = tb_timeout_left_ms(end_ms);
        enum tb_call_step step =
            tb_call_next_value(call, left_ms < INTERRUPT_CHECK_MS ? left_ms : INTERRUPT_CHECK_MS,
                               value, &request->problem);
        if (step != TB_CALL_WAITING)
            return step;
        if (left_ms == 0) {
            tb_problem_set(&request->problem, "treebeatd did not answer within %s",
                           phrase_age(request->silence_ms * 1000ULL).text);
            return TB_CALL_FAILED;
        }
    }
    tb_problem_set(&request->problem, "interrupted");
    return TB_CALL_FAILED;
}

static struct tb_call *start(struct request *request)
{
    char *text = json_dumps(request->body, JSON_COMPACT);
    json_decref(request->body);
    request->body = NULL;
    if (text == NULL) {
        request->problem = (struct tb_problem){"names and values must be UTF-8", .usage = true};
        return NULL;
    }
    struct tb_call *call =
        tb_call_start(request->run_dir, text, request->silence_ms, &request->problem);
    free(text);
    return call;
}

json_t *request_run(struct request *request)
{
    struct tb_call *call = start(request);
    if (call == NULL)
        return NULL;
    json_t *value = NULL;
    enum tb_call_step step;
    do {
        step = await_step(request, call, &value);
    } while (step == TB_CALL_ITEM &&
             (request->on_item == NULL || request->on_item(request->context, value)));
    json_t *result = step == TB_CALL_RESULT ? json_incref(value) : NULL;
    request->refused = step == TB_CALL_FAILED && tb_call_was_refused(call);
    tb_call_end(call);
    return result;
}

json_t *request_simple(const char *run_dir, const char *command, int silence_ms,
                       struct tb_problem *problem)
{
    struct request request = {.run_dir = run_dir,
                              .body = json_pack("{ss}", "command", command),
                              .silence_ms = silence_ms};
    json_t *result = request_run(&request);
    *problem = request.problem;
    return result;
}

struct listing {
    const char *key, *line_end;
    bool started;
};

static void open_listing(const struct listing *listing)
{
    if (listing->key != NULL)
        printf("{\"%s\":", listing->key);
    putchar('[');
}

static bool print_item(void *context, json_t *item)
{
    struct listing *listing = context;
    if (!listing->started)
        open_listing(listing);
    printf("%s%s", listing->started ? "," : "", listing->line_end);
    listing->started = true;
    output_json(item);
    return true;
}

json_t *request_print_json(struct request *request, const char *key)
{
    struct listing listing = {.key = key, .line_end = request->one_line ? "" : "\n"};
    request->on_item = print_item;
    request->context = &listing;
    json_t *result = request_run(request);
    if (result == NULL) /* left open, so that no script takes a part for the whole */
        return NULL;
    if (!listing.started)
        open_listing(&listing);
    printf("%s]", listing.started ? listing.line_end : "");
    if (key != NULL && json_object_size(result) > 0) {
        putchar(',');
        json_dumpf(result, stdout, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_EMBED);
    }
    puts(key != NULL ? "}" : "");
    return result;
}

void body_add_number(json_t *body, const char *key, bool given, json_int_t number)
{
    if (given)
        json_object_set_new(body, key, json_integer(number));
}

void body_add_ip(json_t *body, const char *key, const struct tb_ip *ip)
{
    if (ip->version != 0)
        json_object_set_new(body, key, json_string(phrase_ip(ip).text));
}

uint64_t member_number(const json_t *object, const char *key)
{
    json_int_t number = json_integer_value(json_object_get(object, key));
    return number > 0 ? number : 0;
}

const char *member_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text != NULL ? text : "-";
}

bool member_flag(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

struct phrase member_path(const json_t *object)
{
    if (json_is_integer(json_object_get(object, "label")))
        return phrase("%u", (unsigned)member_number(object, "label"));
    return phrase("%s", member_text(object, "group"));
}
