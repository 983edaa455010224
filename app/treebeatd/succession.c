#include "succession.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "api/api.h"
#include "config/edit.h"
#include "config/profile.h"
#include "engine/alarms.h"
#include "engine/frames.h"
#include "engine/view.h"
#include "export/writer.h"
#include "minder.h"

#define LINK_WAIT_PERCENT 25 /* of the pause that the far ends bear */
#define CONFIRMING_MOST_NS (10 * TB_SECOND)
#define COUNT_EVERY_NS (20 * TB_MS)
#define LOST_TOLD_MAX 50

const char *succession_tap_name(const struct tb_port_config *port, char name[SUCCESSION_NAME_MAX])
{
    snprintf(name, SUCCESSION_NAME_MAX, "tap %s", port->tap);
    return name;
}

const char *succession_link_name(unsigned link, char name[SUCCESSION_NAME_MAX])
{
    snprintf(name, SUCCESSION_NAME_MAX, "frr %u", link);
    return name;
}

/* Beginning */

static void note_origin(struct succession *succession)
{
    cpu_set_t allowed;
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the path that we were started by, links and all */
    snprintf(succession->program, sizeof(succession->program), "%s", (char *)getauxval(AT_EXECFN));
    sched_getaffinity(0, sizeof(allowed), &allowed);
    succession->cpus = json_array();
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &allowed))
            json_array_append_new(succession->cpus, json_integer(cpu));
    }
}

/* We were started from a thread that keeps off the workers' cores. */
static void inherit_origin(struct succession *succession)
{
    cpu_set_t allowed;
    snprintf(succession->program, sizeof(succession->program), "%s",
             parcel_text(&succession->plan, "program"));
    succession->cpus = json_incref(json_object_get(succession->plan.json, "cpus"));
    CPU_ZERO(&allowed);
    for (size_t i = 0; i < json_array_size(succession->cpus); i++)
        CPU_SET(json_integer_value(json_array_get(succession->cpus, i)), &allowed);
    sched_setaffinity(0, sizeof(allowed), &allowed);
}

/* From the file; or, for the way back, from the text that the old daemon had read. */
static struct tb_config *make_config(struct succession *succession, const struct options *options,
                                     struct tb_error *error)
{
    size_t size;
    char *text = parcel_bytes(&succession->plan, "text", &size);
    struct tb_config *config = text ? tb_config_parse(text, size, options->config_path, error)
                                    : tb_config_load(options->config_path, error);
    free(text);
    if (config && !tb_profiles_check(config, error)) {
        tb_config_free(config);
        return NULL;
    }
    if (config)
        succession->lost =
            tb_config_depart(config, json_object_get(succession->plan.json, "departures"));
    return config;
}

static bool check_versions(const struct parcel *plan, struct tb_error *error)
{
    if (parcel_number(plan, "version") == PARCEL_VERSION &&
        parcel_number(plan, "saved_version") == TB_SAVED_VERSION)
        return true;
    return tb_fail(error,
                   "treebeatd " TB_VERSION " reads saved state of version %d.%d, and the running "
                   "daemon's is %lu.%lu; stop that one and start this one instead",
                   TB_SAVED_VERSION, PARCEL_VERSION, parcel_number(plan, "saved_version"),
                   parcel_number(plan, "version"));
}

static struct tb_config *await_turn(struct succession *succession, const struct options *options,
                                    struct tb_error *error)
{
    struct tb_config *config =
        check_versions(&succession->plan, error) ? make_config(succession, options, error) : NULL;
    if (!config) {
        succession_fail(succession, error);
        exit(EXIT_FAILURE); /* the old daemon logs it */
    }
    parcel_say(succession->channel, json_pack("{sb}", "ready", true));
    if (!parcel_receive(succession->channel, &succession->estate, -1))
        exit(EXIT_SUCCESS);   /* it was called off */
    unsetenv("WATCHDOG_PID"); /* which is the minder's */
    inherit_origin(succession);
    return config;
}

static struct tb_config *mind(struct succession *succession, const struct options *options,
                              struct tb_error *error)
{
    bool whole = parcel_receive(succession->channel, &succession->estate, 0);
    close(succession->channel);
    succession->channel = -1;
    if (!whole) {
        tb_fail(error, "cannot go on with the restart: %s", strerror(errno));
        return NULL;
    }
    inherit_origin(succession);
    minder_run(&succession->plan, &succession->estate, &succession->setback);
    return make_config(succession, options, error);
}

struct tb_config *succession_begin(struct succession *succession, const struct options *options,
                                   struct tb_error *error)
{
    const char *number = getenv(PARCEL_VARIABLE);
    succession->channel = succession->minder = -1;
    if (!number) {
        note_origin(succession);
        return tb_config_load(options->config_path, error);
    }
    succession->channel = (int)strtol(number, NULL, 10);
    unsetenv(PARCEL_VARIABLE);
    if (fcntl(succession->channel, F_SETFD, FD_CLOEXEC) != 0 ||
        !parcel_receive(succession->channel, &succession->plan, -1)) {
        tb_fail(error, PARCEL_VARIABLE " is set, but no daemon is handing over");
        return NULL;
    }
    succession->under_way = true;
    struct tb_config *config = (parcel_number(&succession->plan, "successor") ? mind : await_turn)(
        succession, options, error);
    succession->minder = parcel_take(&succession->estate, "minder");
    return config;
}

/* Taking over */

static int take_link(void *estate, unsigned link)
{
    char name[SUCCESSION_NAME_MAX];
    return parcel_take(estate, succession_link_name(link, name));
}

bool succession_take_up(struct succession *succession, const struct state_dir *dir,
                        const char *run_dir, struct tb_engine *engine, struct tb_frr *frr,
                        struct tb_log log, struct tb_error *error)
{
    tb_frr_take_up(frr, json_object_get(succession->estate.json, "frr"), take_link,
                   &succession->estate);
    const char *problem = saved_sessions_read(dir, run_dir, engine, &succession->sessions);
    /* The old program may do better with it. */
    if (succession->channel >= 0 && !tb_engine_totals(engine).taken_up)
        return tb_fail(error, "it cannot use " SAVED_SESSIONS_FILE ": %s", problem ?: "it is gone");
    if (problem)
        tb_log(&log, "warning: ignoring %s/" SAVED_SESSIONS_FILE ": %s", dir->path, problem);
    if (succession->channel < 0)
        saved_sessions_remove(dir);
    return true;
}

void succession_take_ports(struct succession *succession, struct hardware *hardware,
                           struct tb_engine *engine)
{
    const struct tb_config *config = tb_engine_config(engine);
    const json_t *links_up = json_object_get(succession->estate.json, "links_up");
    uint64_t end_us = parcel_number(&succession->estate, "paused_us") +
                      parcel_number(&succession->estate, "pause_s") * 10000 * LINK_WAIT_PERCENT;
    char name[SUCCESSION_NAME_MAX];
    for (unsigned i = 0; succession->under_way && i < config->device_count; i++) {
        while (!hardware_pass_pause(hardware, engine, i) && boot_time_us() < end_us &&
               json_is_true(json_object_get(links_up, config->devices[i].spec.device)))
            usleep(2000);
    }
    for (unsigned port = 0; port < config->port_count; port++) {
        int fd = parcel_take(&succession->estate, succession_tap_name(&config->ports[port], name));
        if (fd >= 0)
            tb_tap_adopt(engine, port, fd, parcel_number(&succession->estate, name));
    }
}

bool succession_resume(struct succession *succession, struct hardware *hardware,
                       struct tb_engine *engine, struct tb_error *error)
{
    if (succession->under_way && !tb_engine_reveal(engine, error))
        return false;
    if (tb_engine_totals(engine).taken_up) {
        for (unsigned i = 0; i < hardware->device_count; i++)
            hardware_pass_pause(hardware, engine, i);
        tb_engine_resume(engine);
    } else {
        hardware_poll(hardware, engine);
    }
    if (!hardware_start_workers(hardware, engine, error))
        return false;
    succession->pause_us = boot_time_us() - parcel_number(&succession->estate, "paused_us");
    succession->give_up_ns = tb_engine_now_ns(engine) + CONFIRMING_MOST_NS;
    parcel_close(&succession->estate);
    if (succession->channel >= 0)
        parcel_say(succession->channel, json_object());
    else if (succession->under_way)
        tb_export_retire(parcel_fd(&succession->plan, "export"));
    return true;
}

/* The outcome */

static void tell_success(struct succession *succession, uint32_t unconfirmed, struct tb_log log)
{
    json_t *told = json_array();
    for (size_t i = 0; i < tb_min(json_array_size(succession->lost), LOST_TOLD_MAX); i++) {
        json_array_append(told, json_array_get(succession->lost, i));
        tb_log(&log, "warning: a change made at run time is lost: %s",
               json_string_value(json_array_get(told, i)));
    }
    tb_log(&log, "restarted after a pause of %lu ms: %u sessions kept, %u no longer configured",
           succession->pause_us / 1000, succession->sessions.kept, succession->sessions.dropped);
    parcel_say(succession->channel,
               json_pack("{ss si sI si si si si so}", "version", TB_VERSION, "pid", getpid(),
                         "pause_us", (json_int_t)succession->pause_us, "kept",
                         succession->sessions.kept, "dropped", succession->sessions.dropped,
                         "unconfirmed", unconfirmed, "changes_lost",
                         (int)json_array_size(succession->lost), "warnings", told));
    close(succession->channel);
    succession->channel = -1;
}

static void tell_setback(struct succession *succession, struct tb_engine *engine, struct tb_log log)
{
    struct tb_error error;
    tb_fail(&error,
            "the new program failed, and the old one is back with %u sessions after a pause of %lu "
            "ms: %s",
            succession->sessions.kept, succession->pause_us / 1000, succession->setback.text);
    tb_log(&log, "%s", error.text);
    tb_alarm_hold(engine, "restart-failed", "",
                  "the new program failed, and the old one is back with its old configuration");
    tb_api_answer_restart(parcel_fd(&succession->plan, "client"), NULL, error.text);
}

void succession_step(struct succession *succession, const struct state_dir *dir,
                     struct tb_engine *engine, struct tb_log log)
{
    uint64_t now_ns = tb_engine_now_ns(engine);
    if (!succession->under_way || now_ns < succession->next_ns)
        return;
    succession->next_ns = now_ns + COUNT_EVERY_NS;
    struct tb_pause_progress progress = tb_engine_pause_progress(engine);
    if (!progress.counted || (progress.waiting > 0 && now_ns < succession->give_up_ns))
        return;
    saved_sessions_remove(dir);
    if (succession->channel >= 0)
        tell_success(succession, progress.waiting, log);
    else
        tell_setback(succession, engine, log);
    succession->under_way = false;
    parcel_close(&succession->plan);
    json_decref(succession->lost);
}

void succession_fail(struct succession *succession, const struct tb_error *error)
{
    struct tb_error both;
    if (succession->channel >= 0) {
        json_t *text = json_string(error->text) ?: json_string("it says why in the log");
        parcel_say(succession->channel, json_pack("{so sb}", "error", text, "usage", error->usage));
    } else if (succession->under_way) {
        tb_fail(&both,
                "no daemon is running now. The new program failed: %.200s. So did the old: %s",
                succession->setback.text, error->text);
        tb_api_answer_restart(parcel_fd(&succession->plan, "client"), NULL, both.text);
    }
}
