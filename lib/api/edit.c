/* add, del, set, enable and disable: each makes a new configuration, which is applied or refused.
 */
#include <stdlib.h>

#include "api/request.h"

#define ASSIGNMENTS_MAX 64

static bool await_settled(struct tb_request *request)
{
    const struct tb_changes *changes = request->state;
    if (tb_engine_is_settled(request->engine))
        tb_reply_result(request, json_pack("{si si si}", "added", changes->added, "removed",
                                           changes->removed, "changed", changes->changed));
    return false;
}

void tb_reply_when_settled(struct tb_request *request, const struct tb_changes *changes)
{
    free(request->state);
    request->state = memcpy(tb_alloc(1, sizeof(*changes)), changes, sizeof(*changes));
    request->step = await_settled;
}

static void apply(struct tb_request *request, struct tb_config *next, struct tb_error *error)
{
    struct tb_changes changes;
    if (next && tb_engine_apply(request->engine, next, &changes, error))
        tb_reply_when_settled(request, &changes);
    else
        tb_reply_error(request, error);
}

/* The name that the request is about; NULL, having answered, if it may not be edited. */
static const char *editable_name(struct tb_request *request)
{
    const char *name;
    if (!tb_request_unpack(request, "{ss}", "name", &name))
        return NULL;
    if (!tb_entry_view(request->engine, tb_entries_find(request->engine, name)).external)
        return name;
    tb_reply_refusal(request, "\"%s\" belongs to FRR: change it there", name);
    return NULL;
}

void tb_handle_add(struct tb_request *request)
{
    const char *text, *file = "-";
    size_t size;
    struct tb_error error;
    if (tb_request_unpack(request, "{ss% s?s}", "text", &text, &size, "file", &file))
        apply(request, tb_config_add(tb_engine_config(request->engine), text, size, file, &error),
              &error);
}

void tb_handle_del(struct tb_request *request)
{
    const char *name = editable_name(request);
    struct tb_error error;
    if (name)
        apply(request, tb_config_delete(tb_engine_config(request->engine), name, &error), &error);
}

static void set(struct tb_request *request, const char *const *assignments, size_t count)
{
    const char *name = editable_name(request);
    struct tb_error error;
    if (name)
        apply(request,
              tb_config_set(tb_engine_config(request->engine), name, assignments, count, &error),
              &error);
}

void tb_handle_set(struct tb_request *request)
{
    const json_t *list = json_object_get(request->json, "assignments");
    const char *assignments[ASSIGNMENTS_MAX];
    size_t count = 0;
    while (count < ASSIGNMENTS_MAX &&
           (assignments[count] = json_string_value(json_array_get(list, count))))
        count++;
    if (count > 0 && count == json_array_size(list))
        set(request, assignments, count);
    else
        tb_reply_refusal(request, "set takes from 1 to %d assignments, each KEY=VALUE",
                         ASSIGNMENTS_MAX);
}

void tb_handle_enable(struct tb_request *request)
{
    set(request, (const char *[]){"enabled=true"}, 1);
}

void tb_handle_disable(struct tb_request *request)
{
    set(request, (const char *[]){"enabled=false"}, 1);
}
