/* reload and diff: read the configuration file again, and apply or only list the difference. */
#include <stdio.h>

#include "api/jobs.h"

static bool read_file(struct tb_job *job)
{
    return (job->file = tb_config_load(job->options->config_path, &job->error)) != NULL;
}

static bool replace(struct tb_job *job, struct tb_config *config)
{
    job->edit = tb_config_replace(config, job->file, &job->error);
    job->file = NULL;
    return job->edit != NULL;
}

static void begun(struct tb_job *job)
{
    snprintf(job->title, sizeof(job->title), "reloaded %s", job->options->config_path);
    if (job->options->reloading)
        job->options->reloading(true);
}

static void ended(struct tb_job *job, bool good)
{
    const struct tb_api_options *options = job->options;
    if (good) {
        tb_alarm_clear(options->engine, "reload-failed", "");
    } else {
        tb_log(&options->log, "reload refused, nothing changed: %s", job->error.text);
        tb_alarm_hold(options->engine, "reload-failed", "",
                      "the file was refused and nothing changed; treebeat reload says why");
    }
    if (options->reloading)
        options->reloading(false);
}

static const struct tb_job_kind reload = {read_file, replace, begun, ended};
static const struct tb_job_kind rehearsal = {.read = read_file, .work = replace};

void tb_api_reload(struct tb_api *api)
{
    if (api->restarting)
        tb_log(&api->options.log, "reload refused, nothing changed: the daemon is restarting");
    else if (!tb_jobs_have_unasked(api->jobs))
        tb_job_add(api, &reload, NULL);
}

void tb_handle_reload(struct tb_request *request)
{
    const char *command = json_string_value(json_object_get(request->json, "command"));
    bool dry_run = strcmp(command, "diff") == 0;
    if (request->api->options.config_path)
        tb_job_add(request->api, dry_run ? &rehearsal : &reload, request)->dry_run = dry_run;
    else
        tb_reply_refusal(request, "the daemon has no configuration file");
}
