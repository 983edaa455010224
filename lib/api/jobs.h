/*
 * Work on the configuration, one job at a time. An edit is made and described on another thread;
 * then the engine takes it or refuses it; then it is kept or undone, on another thread again. A
 * job goes on even if its client leaves.
 */
#pragma once

#include "api/request.h"
#include "config/edit.h"

struct tb_job;

struct tb_job_kind {
    /* May be NULL. Runs first, while other jobs go on, so it must not touch the configuration. */
    bool (*read)(struct tb_job *job);
    /* Sets `edit`, or writes `items` and leaves it NULL. Both are false after setting `error`. */
    bool (*work)(struct tb_job *job, struct tb_config *config);
    /* May be NULL. These two run on the control thread, first and last. */
    void (*begun)(struct tb_job *job);
    void (*ended)(struct tb_job *job, bool good);
};

struct tb_job {
    const struct tb_job_kind *kind;
    const struct tb_api_options *options;
    json_t *json;    /* the request's; NULL without one */
    char title[256]; /* for the log */
    bool dry_run;
    struct tb_config *file; /* as `read` found it, until `work` takes it */
    struct tb_edit *edit;
    struct evbuffer *items;
    struct tb_error error;
};

struct tb_jobs *tb_jobs_create(const struct tb_api_options *options);
/* Waits for the work that is under way. */
void tb_jobs_destroy(struct tb_jobs *jobs);
/* True if it could go further at once. */
bool tb_jobs_step(struct tb_jobs *jobs);

/* Queues a job, which answers `request` in the end, unless that is NULL. */
struct tb_job *tb_job_add(struct tb_api *api, const struct tb_job_kind *kind,
                          struct tb_request *request);
bool tb_jobs_are_done(const struct tb_jobs *jobs);
/* Whether a job without a request has yet to begin. */
bool tb_jobs_have_unasked(const struct tb_jobs *jobs);

/* summary.c: what the log and the result say of an edit */

#define TB_SUMMARY_LINES 50

struct tb_summary {
    uint32_t added, removed, changed; /* entries */
    uint32_t line_count;              /* may be more than are kept */
    char lines[TB_SUMMARY_LINES][256];
};

/* Takes a piece of tb_edit_describe. */
void tb_summary_add(struct tb_summary *summary, const json_t *piece);
/* To the log, and its start to the readers. */
void tb_summary_tell(const struct tb_summary *summary, const char *title,
                     const struct tb_api_options *options);
