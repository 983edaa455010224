/* Finds a request's handler, and helps handlers with JSON. */
#include <stdarg.h>
#include <stdlib.h>

#include "api/request.h"
#include "api/stats.h"
#include "wire/bytes.h"

static void handle_stats(struct tb_request *request)
{
    tb_reply_result(request, tb_stats_json(request->engine, &request->api->options.facts));
}

static const struct {
    const char *command;
    void (*handle)(struct tb_request *request);
    bool for_anyone; /* it tells no more than the shared memory and the metrics do */
} handlers[] = {
    {"add", tb_handle_add, false},         {"capture", tb_handle_capture, false},
    {"config", tb_handle_config, false},   {"del", tb_handle_del, false},
    {"diff", tb_handle_reload, false},     {"disable", tb_handle_set, false},
    {"enable", tb_handle_set, false},      {"paths", tb_handle_paths, true},
    {"ping", tb_handle_ping, false},       {"poll", tb_handle_poll, false},
    {"refresh", tb_handle_refresh, true},  {"reload", tb_handle_reload, false},
    {"restart", tb_handle_restart, false}, {"set", tb_handle_set, false},
    {"stats", handle_stats, true},
};

void tb_request_dispatch(struct tb_request *request)
{
    const char *command;
    if (!tb_request_unpack(request, "{ss}", "command", &command))
        return;
    for (size_t i = 0; i < TB_COUNT(handlers); i++) {
        if (strcmp(command, handlers[i].command) != 0)
            continue;
        if (request->guest && !handlers[i].for_anyone)
            tb_reply_error(
                request, &(struct tb_error){.text = "only the daemon's user and root may do that"});
        else if (request->api->restarting && !handlers[i].for_anyone)
            tb_reply_error(request,
                           &(struct tb_error){.text = "the daemon is restarting; try again"});
        else
            handlers[i].handle(request);
        return;
    }
    tb_reply_refusal(request, "there is no command \"%.64s\"", command);
}

bool tb_request_unpack(struct tb_request *request, const char *format, ...)
{
    json_error_t error;
    va_list args;
    va_start(args, format);
    bool fits = json_vunpack_ex(request->json, &error, 0, format, args) == 0;
    va_end(args);
    if (!fits)
        tb_reply_refusal(request, "the request is malformed: %s", error.text);
    return fits;
}

bool tb_request_entry(struct tb_request *request, const char *name, uint32_t *entry)
{
    *entry = name ? tb_entries_find(request->engine, name) : 0;
    if (name && *entry == 0)
        tb_reply_refusal(request, "there is no entry named \"%.64s\"", name);
    return !name || *entry != 0;
}

json_t *tb_json_address(const struct tb_addr *address)
{
    char text[TB_ADDR_TEXT_MAX];
    return address->family == TB_FAMILY_NONE ? json_null()
                                             : json_string(tb_addr_format(address, text));
}

json_t *tb_json_text(const char *text)
{
    json_t *string = json_string(text);
    if (string)
        return string;
    size_t size = strlen(text);
    char *plain = tb_alloc(size + 1, 1);
    for (size_t i = 0; i < size; i++)
        plain[i] = text[i] & 0x80 ? '?' : text[i];
    string = json_string(plain);
    free(plain);
    return string;
}

void tb_json_set_path(json_t *object, uint32_t label, const struct tb_addr *group)
{
    if (group && group->family != TB_FAMILY_NONE)
        json_object_set_new(object, "group", tb_json_address(group));
    else if (label != TB_NO_LABEL)
        json_object_set_new(object, "label", json_integer(label));
}
