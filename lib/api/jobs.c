#include "api/jobs.h"

#include <stdlib.h>

#include "base/errand.h"
#include "engine/change.h"

enum stage {
    WAITING,
    READING,
    WORKING,
    APPLYING,
    ENDING,
};

struct queued {
    struct tb_job job; /* first, so that it leads here */
    struct tb_request *request;
    enum stage stage;
    bool good;
    struct tb_config *config;
    struct tb_errand errand;
    struct tb_summary summary;
    STAILQ_ENTRY(queued) link;
};
STAILQ_HEAD(queue, queued);

struct tb_jobs {
    const struct tb_api_options *options;
    struct queue reading, working;
};

/* A request's state. */
struct answer {
    struct queued *queued; /* NULL once it has had its outcome */
    json_t *result;
};

struct tb_jobs *tb_jobs_create(const struct tb_api_options *options)
{
    struct tb_jobs *jobs = tb_alloc(1, sizeof(*jobs));
    jobs->options = options;
    STAILQ_INIT(&jobs->reading);
    STAILQ_INIT(&jobs->working);
    return jobs;
}

static void release(struct tb_request *request)
{
    struct answer *answer = request->state;
    if (answer->queued)
        answer->queued->request = NULL;
    json_decref(answer->result);
}

struct tb_job *tb_job_add(struct tb_api *api, const struct tb_job_kind *kind,
                          struct tb_request *request)
{
    struct queued *queued = tb_alloc(1, sizeof(*queued));
    queued->job = (struct tb_job){.kind = kind, .options = &api->options, .items = evbuffer_new()};
    queued->config = tb_engine_config_to_edit(api->options.engine);
    queued->good = queued->job.items || tb_fail(&queued->job.error, "out of memory");
    if ((queued->request = request)) {
        struct answer *answer = request->state = tb_alloc(1, sizeof(*answer));
        answer->queued = queued;
        queued->job.json = json_incref(request->json);
        request->release = release;
    }
    STAILQ_INSERT_TAIL(kind->read ? &api->jobs->reading : &api->jobs->working, queued, link);
    return &queued->job;
}

bool tb_jobs_are_done(const struct tb_jobs *jobs)
{
    return STAILQ_EMPTY(&jobs->reading) && STAILQ_EMPTY(&jobs->working);
}

bool tb_jobs_have_unasked(const struct tb_jobs *jobs)
{
    const struct queued *queued;
    STAILQ_FOREACH(queued, &jobs->reading, link)
    {
        if (!queued->job.json && queued->stage == WAITING)
            return true;
    }
    return false;
}

/* Errands */

static void run_read(void *context)
{
    struct queued *queued = context;
    queued->good = queued->good && queued->job.kind->read(&queued->job);
}

static void take_piece(void *context, json_t *piece)
{
    struct queued *queued = context;
    tb_summary_add(&queued->summary, piece);
    if (json_is_true(json_object_get(queued->job.json, "list")))
        tb_item_write(queued->job.items, piece);
    else
        json_decref(piece);
}

static void run_work(void *context)
{
    struct queued *queued = context;
    queued->good = queued->good && queued->job.kind->work(&queued->job, queued->config);
    if (queued->job.edit)
        tb_edit_describe(queued->job.edit, take_piece, queued);
}

static void run_ending(void *context)
{
    struct queued *queued = context;
    tb_edit_end(queued->job.edit, queued->good && !queued->job.dry_run);
    tb_config_free(queued->job.file);
    json_decref(queued->job.json);
    if (queued->job.items)
        evbuffer_free(queued->job.items);
}

static void start(struct queued *queued, enum stage stage, void (*run)(void *context))
{
    queued->stage = stage;
    if (queued->job.options->threads)
        tb_errand_start(&queued->errand, run, queued);
    else
        run(queued);
}

/* The control thread */

static bool await_settled(struct tb_request *request)
{
    const struct answer *answer = request->state;
    if (tb_engine_is_settled(request->engine))
        tb_reply_result(request, json_incref(answer->result));
    return false;
}

/* A change is answered once it has reached every session. */
static void answer(struct queued *queued)
{
    struct tb_request *request = queued->request;
    struct answer *answer = request->state;
    const struct tb_summary *summary = &queued->summary;
    answer->queued = NULL;
    if (!queued->good) {
        tb_reply_error(request, &queued->job.error);
        return;
    }
    tb_reply_items(request, queued->job.items);
    answer->result = !queued->job.edit ? json_object()
                                       : json_pack("{si si si}", "added", summary->added, "removed",
                                                   summary->removed, "changed", summary->changed);
    if (queued->job.edit && !queued->job.dry_run)
        request->step = await_settled;
    else
        tb_reply_result(request, json_incref(answer->result));
}

static void conclude(struct queued *queued)
{
    struct tb_job *job = &queued->job;
    if (queued->good && job->edit && !job->dry_run)
        tb_summary_tell(&queued->summary, job->title, job->options);
    if (job->kind->ended)
        job->kind->ended(job, queued->good);
    if (queued->request)
        answer(queued);
    start(queued, ENDING, run_ending);
}

static bool step_reading(struct tb_jobs *jobs)
{
    struct queued *queued = STAILQ_FIRST(&jobs->reading);
    if (!queued || !tb_errand_is_over(&queued->errand))
        return false;
    if (queued->stage == WAITING) {
        if (queued->job.kind->begun)
            queued->job.kind->begun(&queued->job);
        start(queued, READING, run_read);
    } else {
        STAILQ_REMOVE_HEAD(&jobs->reading, link);
        STAILQ_INSERT_TAIL(&jobs->working, queued, link);
    }
    return true;
}

static bool step_working(struct tb_jobs *jobs)
{
    struct tb_engine *engine = jobs->options->engine;
    struct queued *queued = STAILQ_FIRST(&jobs->working);
    if (!queued || !tb_errand_is_over(&queued->errand))
        return false;
    if (queued->stage < WORKING) {
        start(queued, WORKING, run_work);
    } else if (queued->stage == WORKING && queued->job.edit) {
        uint32_t count;
        const struct tb_entry_change *changes = tb_edit_changes(queued->job.edit, &count);
        tb_change_begin(engine, changes, count, queued->job.dry_run);
        queued->stage = APPLYING;
    } else if (queued->stage == WORKING) {
        conclude(queued);
    } else if (queued->stage == ENDING) {
        STAILQ_REMOVE_HEAD(&jobs->working, link);
        free(queued);
    } else if (!tb_change_step(engine)) {
        queued->good = tb_change_end(engine, &queued->job.error);
        conclude(queued);
    }
    return true;
}

bool tb_jobs_step(struct tb_jobs *jobs)
{
    bool busy = step_reading(jobs);
    return step_working(jobs) || busy;
}

static void abandon(struct queue *queue)
{
    for (struct queued *queued = STAILQ_FIRST(queue), *next; queued; queued = next) {
        next = STAILQ_NEXT(queued, link);
        tb_errand_wait(&queued->errand);
        if (queued->stage == APPLYING)
            queued->good = tb_change_end(queued->job.options->engine, &queued->job.error);
        if (queued->stage != ENDING)
            run_ending(queued);
        free(queued);
    }
}

void tb_jobs_destroy(struct tb_jobs *jobs)
{
    abandon(&jobs->working);
    abandon(&jobs->reading);
    free(jobs);
}
