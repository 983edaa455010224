/* add, del, set, enable and disable: each is an edit of the configuration. */
#include <stdio.h>

#include "api/jobs.h"

#define ASSIGNMENTS_MAX 64

static const char *text_of(const struct tb_job *job, const char *key)
{
    return json_string_value(json_object_get(job->json, key));
}

static void queue(struct tb_request *request, const struct tb_job_kind *kind)
{
    struct tb_job *job = tb_job_add(request->api, kind, request);
    snprintf(job->title, sizeof(job->title), "treebeat %s", text_of(job, "command"));
}

/* False, having answered, if the request is about an entry that may not be edited. */
static bool is_editable(struct tb_request *request)
{
    const char *name;
    if (!tb_request_unpack(request, "{ss}", "name", &name))
        return false;
    if (!tb_entry_view(request->engine, tb_entries_find(request->engine, name)).external)
        return true;
    tb_reply_refusal(request, "\"%s\" belongs to FRR: change it there", name);
    return false;
}

static bool add(struct tb_job *job, struct tb_config *config)
{
    size_t size = json_string_length(json_object_get(job->json, "text"));
    job->edit =
        tb_config_add(config, text_of(job, "text"), size, text_of(job, "file") ?: "-", &job->error);
    return job->edit != NULL;
}

void tb_handle_add(struct tb_request *request)
{
    static const struct tb_job_kind kind = {.work = add};
    const char *text, *file;
    if (tb_request_unpack(request, "{ss s?s}", "text", &text, "file", &file))
        queue(request, &kind);
}

static bool del(struct tb_job *job, struct tb_config *config)
{
    return (job->edit = tb_config_delete(config, text_of(job, "name"), &job->error)) != NULL;
}

void tb_handle_del(struct tb_request *request)
{
    static const struct tb_job_kind kind = {.work = del};
    if (is_editable(request))
        queue(request, &kind);
}

/* 0 if they are not what they should be. */
static size_t collect_assignments(const json_t *json, const char *assignments[ASSIGNMENTS_MAX])
{
    const char *command = json_string_value(json_object_get(json, "command"));
    const json_t *list = json_object_get(json, "assignments");
    size_t count = 0;
    if (strcmp(command, "set") != 0) {
        assignments[0] = strcmp(command, "enable") == 0 ? "enabled=true" : "enabled=false";
        return 1;
    }
    while (count < ASSIGNMENTS_MAX &&
           (assignments[count] = json_string_value(json_array_get(list, count))))
        count++;
    return count == json_array_size(list) ? count : 0;
}

static bool set(struct tb_job *job, struct tb_config *config)
{
    const char *assignments[ASSIGNMENTS_MAX];
    size_t count = collect_assignments(job->json, assignments);
    job->edit = tb_config_set(config, text_of(job, "name"), assignments, count, &job->error);
    return job->edit != NULL;
}

void tb_handle_set(struct tb_request *request)
{
    static const struct tb_job_kind kind = {.work = set};
    const char *assignments[ASSIGNMENTS_MAX];
    if (collect_assignments(request->json, assignments) == 0)
        tb_reply_refusal(request, "set takes from 1 to %d assignments, each KEY=VALUE",
                         ASSIGNMENTS_MAX);
    else if (is_editable(request))
        queue(request, &kind);
}
