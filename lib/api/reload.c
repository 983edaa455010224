/* Reads the configuration file again, and applies the difference. */
#include <pthread.h>
#include <stdlib.h>

#include "api/request.h"

struct tb_reload {
    const char *path;
    pthread_t thread;
    bool reading;
    bool read;   /* set by the thread, after `config` and `error` */
    bool wanted; /* another, since the file may have changed while it was being read */
    uint64_t begun, ended;
    struct tb_config *config;
    struct tb_error read_error;

    /* The outcome of the last one that ended */
    bool applied;
    struct tb_changes changes;
    struct tb_error error;
};

static void *read_file(void *context)
{
    struct tb_reload *reload = context;
    reload->config = tb_config_load(reload->path, &reload->read_error);
    TB_PUBLISH(reload->read, true);
    return NULL;
}

void tb_api_reload(struct tb_api *api)
{
    if (!api->reload)
        api->reload = tb_alloc(1, sizeof(*api->reload));
    api->reload->wanted = true;
}

static void conclude(struct tb_api *api)
{
    struct tb_reload *reload = api->reload;
    reload->error = reload->read_error;
    reload->applied = reload->config && tb_engine_apply(api->options.engine, reload->config,
                                                        &reload->changes, &reload->error);
    reload->config = NULL;
    reload->ended = reload->begun;
    if (reload->applied) {
        tb_alarm_clear(api->options.engine, "reload-failed", "");
        tb_log(&api->options.log, "reloaded %s: %u added, %u removed, %u changed", reload->path,
               reload->changes.added, reload->changes.removed, reload->changes.changed);
    } else {
        tb_log(&api->options.log, "reload refused, nothing changed: %s", reload->error.text);
        tb_alarm_raise(api->options.engine, "reload-failed", "",
                       "the file was refused and nothing changed; treebeat reload says why");
    }
    if (api->options.reloading)
        api->options.reloading(false);
}

static void begin(struct tb_api *api)
{
    struct tb_reload *reload = api->reload;
    reload->path = api->options.config_path;
    reload->wanted = reload->read = false;
    reload->begun++;
    if (api->options.reloading)
        api->options.reloading(true);

    int failure = pthread_create(&reload->thread, NULL, read_file, reload);
    reload->reading = failure == 0;
    if (failure != 0) {
        tb_fail(&reload->read_error, "cannot start a thread: %s", strerror(failure));
        conclude(api);
    }
}

void tb_reload_step(struct tb_api *api)
{
    struct tb_reload *reload = api->reload;
    if (!reload)
        return;
    if (reload->reading && TB_OBSERVE(reload->read)) {
        pthread_join(reload->thread, NULL);
        reload->reading = false;
        conclude(api);
    } else if (!reload->reading && reload->wanted) {
        begin(api);
    } else if (reload->ended > 0 && !reload->applied) {
        tb_alarm_renew(api->options.engine, "reload-failed");
    }
}

void tb_reload_release(struct tb_api *api)
{
    struct tb_reload *reload = api->reload;
    if (reload && reload->reading)
        pthread_join(reload->thread, NULL);
    if (reload && reload->config)
        tb_config_free(reload->config);
    free(reload);
}

static bool await_outcome(struct tb_request *request)
{
    const struct tb_reload *reload = request->api->reload;
    if (reload->ended < *(const uint64_t *)request->state)
        return false;
    if (reload->applied)
        tb_reply_when_settled(request, &reload->changes);
    else
        tb_reply_error(request, &reload->error);
    return false;
}

void tb_handle_reload(struct tb_request *request)
{
    if (!request->api->options.config_path) {
        tb_reply_refusal(request, "the daemon has no configuration file");
        return;
    }
    tb_api_reload(request->api);
    uint64_t *awaited = request->state = tb_alloc(1, sizeof(*awaited));
    *awaited = request->api->reload->begun + 1;
    request->step = await_outcome;
}
