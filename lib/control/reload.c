/* Reads the configuration file again, and applies the difference. */
#include <pthread.h>
#include <stdlib.h>

#include "control/request.h"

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

void tb_reload_start(struct tb_service *service)
{
    if (!service->reload)
        service->reload = tb_alloc(1, sizeof(*service->reload));
    service->reload->wanted = true;
}

static void conclude(struct tb_service *service)
{
    struct tb_reload *reload = service->reload;
    reload->error = reload->read_error;
    reload->applied = reload->config && tb_engine_apply(service->engine, reload->config,
                                                        &reload->changes, &reload->error);
    reload->config = NULL;
    reload->ended = reload->begun;
    if (reload->applied) {
        tb_alarm_clear(service->engine, "reload-failed", "");
        tb_service_log(service, "reloaded %s: %u added, %u removed, %u changed", reload->path,
                       reload->changes.added, reload->changes.removed, reload->changes.changed);
    } else {
        tb_service_log(service, "reload refused, nothing changed: %s", reload->error.text);
        tb_alarm_raise(service->engine, "reload-failed", "",
                       "the file was refused and nothing changed; treebeat reload says why");
    }
    if (service->reloading)
        service->reloading(service->context, false);
}

static void begin(struct tb_service *service)
{
    struct tb_reload *reload = service->reload;
    reload->path = service->config_path;
    reload->wanted = reload->read = false;
    reload->begun++;
    if (service->reloading)
        service->reloading(service->context, true);

    int failure = pthread_create(&reload->thread, NULL, read_file, reload);
    reload->reading = failure == 0;
    if (failure != 0) {
        tb_fail(&reload->read_error, "cannot start a thread: %s", strerror(failure));
        conclude(service);
    }
}

void tb_reload_step(struct tb_service *service)
{
    struct tb_reload *reload = service->reload;
    if (!reload)
        return;
    if (reload->reading && TB_OBSERVE(reload->read)) {
        pthread_join(reload->thread, NULL);
        reload->reading = false;
        conclude(service);
    } else if (!reload->reading && reload->wanted) {
        begin(service);
    } else if (reload->ended > 0 && !reload->applied) {
        tb_alarm_renew(service->engine, "reload-failed");
    }
}

void tb_reload_release(struct tb_service *service)
{
    struct tb_reload *reload = service->reload;
    if (reload && reload->reading)
        pthread_join(reload->thread, NULL);
    if (reload && reload->config)
        tb_config_free(reload->config);
    free(reload);
}

static bool await_outcome(struct tb_request *request)
{
    const struct tb_reload *reload = request->service->reload;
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
    if (!request->service->config_path) {
        tb_reply_refusal(request, "the daemon has no configuration file");
        return;
    }
    tb_reload_start(request->service);
    uint64_t *awaited = request->state = tb_alloc(1, sizeof(*awaited));
    *awaited = request->service->reload->begun + 1;
    request->step = await_outcome;
}
