#include "restart.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/alloc.h"
#include "config/edit.h"
#include "engine/frames.h"
#include "engine/view.h"
#include "minder.h"
#include "port/kind.h"

#define OWN_PROGRAM "/proc/self/exe" /* which works even after an upgrade has removed the file */
#define CHILD_CHANNEL 3
#define CHECK_MOST_MS 60000
#define ASKING_MOST_NS (10 * TB_SECOND)
#define COUNT_EVERY_NS (20 * TB_MS)
#define SETTLING_NS (100 * TB_MS) /* for a far end's own Poll, as when it has stopped its Echo */
/* Enough for the new program to fail slowly, and for the old one to come back after that. */
#define PAUSE_BASE_S 15
#define SESSIONS_FOR_A_SECOND 50000

/* Those that leave the device with the kernel's driver, and do not reset it. */
static bool keeps_link(const struct tb_device_spec *spec, const char *driver)
{
    char name[TB_DEVICE_NAME_MAX];
    if (tb_device_kind(spec->device, name) == TB_DEVICE_LINUX)
        return spec->driver == TB_DRIVER_AF_PACKET;
    return driver && (strstr(driver, "af_packet") || strstr(driver, "mlx"));
}

static bool check_links(const struct tb_engine *engine, struct tb_error *error)
{
    const struct tb_config *config = tb_engine_config(engine);
    for (const struct tb_port_config *port = config->ports;
         port < config->ports + config->port_count; port++) {
        const struct tb_device_status *status = tb_device_view(engine, port->device);
        if (status->link_up && !keeps_link(&config->devices[port->device].spec, status->driver))
            return tb_refuse(error,
                             "port \"%s\" may lose its link when its device (%s) is opened again, "
                             "and far ends would then go Down whatever the timers say; --force "
                             "restarts all the same",
                             port->name, status->driver ?: "unknown driver");
    }
    return true;
}

bool restart_begin(struct restart *restart, bool force, struct tb_error *error)
{
    if (tb_engine_totals(restart->engine).closing)
        return tb_fail(error, "the daemon is shutting down");
    if (restart->succession->under_way)
        return tb_fail(error, "the daemon is restarting; try again");
    if (!force && !check_links(restart->engine, error))
        return false;
    restart->stage = RESTART_WANTED;
    restart->force = force;
    return true;
}

/* Checking */

/* For the caller to free. */
static char **environment_with(char *setting)
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **settings = tb_alloc(count + 2, sizeof(*settings));
    settings[0] = setting;
    memcpy(settings + 1, environ, count * sizeof(*settings));
    return settings;
}

static bool spawn(struct restart *restart, const char *program, struct candidate *candidate)
{
    char setting[64];
    int ends[2];
    if (!parcel_open_channel(ends))
        return tb_fail(&restart->error, "cannot start %s: %s", program, strerror(errno));
    snprintf(setting, sizeof(setting), PARCEL_VARIABLE "=%d", CHILD_CHANNEL);
    char **settings = environment_with(setting);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], CHILD_CHANNEL);
    posix_spawn_file_actions_addclosefrom_np(&actions, CHILD_CHANNEL + 1);
    pid_t pid;
    int failure = posix_spawn(&pid, program, &actions, NULL, restart->options->words, settings);
    posix_spawn_file_actions_destroy(&actions);
    free(settings);
    close(ends[1]);
    if (failure == 0)
        *candidate = (struct candidate){pid, ends[0]};
    else
        close(ends[0]);
    return failure == 0 ||
           tb_fail(&restart->error, "cannot start %s: %s", program, strerror(failure));
}

static void dismiss(struct candidate *candidate)
{
    if (candidate->pid == 0)
        return;
    kill(candidate->pid, SIGKILL);
    waitpid(candidate->pid, NULL, 0);
    close(candidate->channel);
    candidate->pid = 0;
}

/* It is left for `dismiss` to collect, so that its id stays its own. */
static bool hear_verdict(const struct candidate *candidate, const char *who, struct tb_error *error)
{
    struct parcel verdict;
    char ending[MINDER_ENDING_MAX];
    if (!parcel_receive(candidate->channel, &verdict, CHECK_MOST_MS))
        return errno == ETIMEDOUT ? tb_fail(error, "%s did not answer within a minute", who)
                                  : tb_fail(error, "%s %s before it had checked anything", who,
                                            minder_ending(candidate->pid, ending));
    bool ready = parcel_number(&verdict, "ready");
    if (!ready) {
        tb_fail(error, "%s: %s", who, parcel_text(&verdict, "error"));
        error->usage = parcel_number(&verdict, "usage");
    }
    parcel_close(&verdict);
    return ready;
}

static void run_check(void *context)
{
    struct restart *restart = context;
    const struct tb_config *config = tb_engine_config(restart->engine);
    struct parcel *plan = &restart->plan;
    size_t size;
    const char *text = tb_config_text(config, &size);
    plan->json = json_pack("{si si ss sO so}", "version", PARCEL_VERSION, "saved_version",
                           TB_SAVED_VERSION, "program", restart->succession->program, "cpus",
                           restart->succession->cpus, "departures", tb_config_departures(config));
    parcel_send(restart->successor.channel, plan);
    if (!plan->json || !parcel_add_bytes(plan, "text", text, size)) {
        tb_fail(&restart->error, "cannot pass the configuration on: %s", strerror(errno));
        return;
    }
    parcel_send(restart->fallback.channel, plan);
    restart->checked =
        hear_verdict(&restart->successor, "the new program", &restart->error) &&
        (restart->force || hear_verdict(&restart->fallback,
                                        "there would be no way back (--force does without), as the "
                                        "running program",
                                        &restart->error));
}

static bool begin_check(struct restart *restart)
{
    restart->checked = false;
    if (!spawn(restart, restart->succession->program, &restart->successor) ||
        !spawn(restart, OWN_PROGRAM, &restart->fallback))
        return false;
    restart->stage = RESTART_CHECKING;
    tb_errand_start(&restart->errand, run_check, restart);
    return true;
}

/* Asking for the pause */

static bool begin_asking(struct restart *restart)
{
    struct tb_totals totals = tb_engine_totals(restart->engine);
    uint32_t sessions = totals.paths.statuses[TB_PATH_DOWN];
    for (unsigned state = 0; state <= TB_UP; state++)
        sessions += totals.states[state];
    if (!restart->checked)
        return false;
    dismiss(&restart->fallback);
    restart->stage = RESTART_ASKING;
    restart->pause_s = tb_min(PAUSE_BASE_S + sessions / SESSIONS_FOR_A_SECOND, UINT8_MAX);
    restart->give_up_ns = tb_engine_now_ns(restart->engine) + ASKING_MOST_NS;
    tb_log(&restart->log, "restarting: asking the far ends to bear a pause of up to %u s",
           restart->pause_s);
    tb_engine_ask_pause(restart->engine, restart->pause_s);
    return true;
}

static bool count_answers(struct restart *restart)
{
    uint64_t now_ns = tb_engine_now_ns(restart->engine);
    struct tb_pause_progress progress = tb_engine_pause_progress(restart->engine);
    bool late = now_ns >= restart->give_up_ns;
    restart->next_ns = now_ns + COUNT_EVERY_NS;
    if (!progress.counted || (progress.waiting > 0 && !late))
        return true;
    if (progress.waiting > 0 && !restart->force)
        return tb_fail(
            &restart->error,
            "the far ends of %u sessions, such as that of \"%s\", did not agree to a pause within "
            "10 s, and might go Down; --force restarts all the same",
            progress.waiting,
            progress.example ? tb_session_view(restart->engine, progress.example).config->name
                             : "a removed entry");
    restart->stage = RESTART_SETTLING;
    restart->next_ns = now_ns + SETTLING_NS;
    return true;
}

static bool successor_waits(struct restart *restart)
{
    char byte, ending[MINDER_ENDING_MAX];
    return recv(restart->successor.channel, &byte, 1, MSG_PEEK | MSG_DONTWAIT) != 0 ||
           tb_fail(&restart->error, "the new program %s",
                   minder_ending(restart->successor.pid, ending));
}

bool restart_step(struct restart *restart)
{
    bool good = true;
    if (restart->stage == RESTART_NONE || tb_engine_now_ns(restart->engine) < restart->next_ns)
        return false;
    if (restart->stage == RESTART_WANTED && tb_api_is_quiet(restart->api) &&
        tb_engine_is_settled(restart->engine))
        good = begin_check(restart);
    else if (restart->stage == RESTART_CHECKING && tb_errand_is_over(&restart->errand))
        good = begin_asking(restart);
    else if (restart->stage == RESTART_ASKING)
        good = count_answers(restart);
    else if (restart->stage == RESTART_SETTLING && (good = successor_waits(restart)))
        return true;
    if (!good)
        restart_call_off(restart, &restart->error);
    return false;
}

void restart_call_off(struct restart *restart, const struct tb_error *error)
{
    struct tb_error told;
    if (restart->stage == RESTART_NONE)
        return;
    tb_fail(&told, "not restarted, nothing changed: %s", error->text);
    told.usage = error->usage;
    if (restart->stage == RESTART_CHECKING) { /* wakes the errand */
        shutdown(restart->successor.channel, SHUT_RDWR);
        shutdown(restart->fallback.channel, SHUT_RDWR);
        tb_errand_wait(&restart->errand);
    }
    dismiss(&restart->successor);
    dismiss(&restart->fallback);
    parcel_close(&restart->plan);
    tb_engine_ask_pause(restart->engine, 0);
    tb_log(&restart->log, "%s", told.text);
    tb_api_call_off(restart->api, &told);
    restart->stage = RESTART_NONE;
}

/* Handing over */

struct packing {
    struct parcel parcel;
    bool good;
};

static void pack_link(void *context, unsigned link, int fd)
{
    struct packing *packing = context;
    char name[SUCCESSION_NAME_MAX];
    packing->good &= parcel_add(&packing->parcel, succession_link_name(link, name), fd);
}

static void pack_ports(const struct tb_engine *engine, struct packing *packing)
{
    const struct tb_config *config = tb_engine_config(engine);
    json_t *linked = json_object();
    char name[SUCCESSION_NAME_MAX];
    for (unsigned i = 0; i < config->port_count; i++) {
        packing->good &= parcel_add(&packing->parcel, succession_tap_name(&config->ports[i], name),
                                    tb_tap_fd(engine, i));
        if (tb_tap_was_made(engine, i))
            json_object_set_new(packing->parcel.json, name, json_true());
    }
    for (unsigned i = 0; i < config->device_count; i++)
        json_object_set_new(linked, config->devices[i].spec.device,
                            json_boolean(tb_device_view(engine, i)->link_up));
    json_object_set_new(packing->parcel.json, "links_up", linked);
}

/* Both parcels wait in a socket, which keeps their descriptors open until the minder reads them. */
bool restart_pack(struct restart *restart, uint64_t paused_us, bool made_run_dir,
                  struct tb_error *error)
{
    struct parcel *plan = &restart->plan;
    struct packing estate = {.good = true};
    int ends[2];
    if (!parcel_open_channel(ends))
        return tb_fail(error, "cannot hand over: %s", strerror(errno));
    estate.parcel.json = json_pack("{sI si sb}", "paused_us", (json_int_t)paused_us, "pause_s",
                                   restart->pause_s, "made_run_dir", made_run_dir);
    json_object_set_new(estate.parcel.json, "frr", tb_frr_save(restart->frr, pack_link, &estate));
    pack_ports(restart->engine, &estate);
    json_object_set_new(plan->json, "successor", json_integer(restart->successor.pid));

    bool packed = estate.good &&
                  parcel_add(&estate.parcel, "minder", restart->succession->minder) &&
                  parcel_add(plan, "successor", restart->successor.channel) &&
                  parcel_add(plan, "client", tb_api_restart_client(restart->api)) &&
                  parcel_add(plan, "export", tb_engine_lock_fd(restart->engine)) &&
                  parcel_send(ends[0], plan) && parcel_send(ends[0], &estate.parcel);
    if (!packed) {
        tb_fail(error, "cannot hand over: %s", strerror(errno));
        close(ends[1]);
    }
    restart->channel = ends[1];
    close(ends[0]);
    parcel_close(&estate.parcel);
    return packed;
}

bool restart_become_minder(struct restart *restart, struct tb_error *error)
{
    char setting[64];
    snprintf(setting, sizeof(setting), PARCEL_VARIABLE "=%d", restart->channel);
    char **settings = environment_with(setting);
    /* DPDK does not mark all of its own. */
    for (long fd = STDERR_FILENO + 1,
              end = close_range(fd, ~0U, CLOSE_RANGE_CLOEXEC) ? sysconf(_SC_OPEN_MAX) : 0;
         fd < end; fd++)
        fcntl((int)fd, F_SETFD, FD_CLOEXEC);
    fcntl(restart->channel, F_SETFD, 0);
    execve(OWN_PROGRAM, restart->options->words, settings);
    tb_fail(error, "cannot hand over: %s", strerror(errno));
    free(settings);
    dismiss(&restart->successor);
    return false;
}
