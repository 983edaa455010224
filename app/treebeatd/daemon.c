#include "daemon.h"

#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <time.h>

#include "api/api.h"
#include "engine/frames.h"
#include "engine/view.h"
#include "frr/frr.h"
#include "hardware.h"
#include "historian.h"
#include "keeper.h"
#include "log.h"
#include "metrics/metrics.h"
#include "minder.h"
#include "port/clock.h"
#include "restart.h"
#include "run_dir.h"
#include "supervisor.h"

/* Workers make no system call to wake the control thread, so it looks at least this often. */
#define POLL_NAP_NS (250 * TB_US)
#define SLEEP_NAP_NS TB_MS
#define DEEP_NAP_NS (5 * TB_MS) /* while no session is Up, and so none can fail */
#define SOCKETS_EVERY_NS (250 * TB_US)
#define DEVICES_EVERY_NS (10 * TB_MS)
#define GOODBYE_MOST_NS (10 * TB_SECOND)
#define WATCHES_MAX (5 + TB_PORTS_MAX) /* signals, the minder and taps */

struct daemon {
    struct hardware hardware;
    struct run_dir run_dir;
    struct state_dir state_dir;
    struct keeper *keeper;
    struct historian historian;
    struct tb_daemon_facts facts;
    struct event_base *events;
    struct tb_engine *engine;
    struct tb_ping *ping;
    struct tb_api *api;
    struct supervisor supervisor;
    struct log *log;
    struct tb_log lines; /* to `log` */
    struct tb_metrics *metrics;
    struct tb_frr *frr;
    struct event *watches[WATCHES_MAX];
    unsigned watch_count;
    bool has_taps;
    struct succession succession;
    struct restart restart;
    unsigned stop_signals[2]; /* that came directly, and through the minder */
    uint64_t stop_by_ns;      /* 0 while it is running */
};

static uint64_t read_clock(void *context)
{
    (void)context;
    return tb_clock_ns();
}

/* False if the thread was interrupted between the two clocks. */
static bool measure_wall_offset(int64_t *offset_ns)
{
    struct timespec wall;
    uint64_t before_ns = tb_clock_ns();
    clock_gettime(CLOCK_REALTIME, &wall);
    *offset_ns = (int64_t)(wall.tv_sec * TB_SECOND + wall.tv_nsec - before_ns);
    return tb_clock_ns() - before_ns < 10 * TB_US;
}

static void follow_wall_clock(struct tb_engine *engine)
{
    int64_t offset_ns;
    if (measure_wall_offset(&offset_ns))
        tb_engine_set_wall_offset(engine, offset_ns);
}

static void on_log(void *context, const char *line)
{
    log_line(((struct daemon *)context)->log, line);
}

static void on_signal(evutil_socket_t signal, short what, void *context)
{
    struct daemon *daemon = context;
    (void)what;
    if (signal == SIGHUP) {
        tb_api_reload(daemon->api);
    } else if (daemon->stop_signals[signal == MINDER_STOP_SIGNAL]++ > 0) {
        daemon->stop_by_ns = tb_clock_ns();
    } else if (daemon->stop_by_ns == 0) {
        restart_call_off(&daemon->restart,
                         &(struct tb_error){.text = "the daemon is shutting down"});
        tb_log(&daemon->lines, "shutting down");
        supervisor_stopping();
        historian_see_closing(&daemon->historian, daemon->engine);
        tb_engine_shut_down(daemon->engine);
        daemon->stop_by_ns = tb_clock_ns() + GOODBYE_MOST_NS;
    }
}

/* It says nothing on its line, so it was killed; and whoever did that meant the daemon. */
static void on_minder_gone(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what, (void)context;
    raise(SIGKILL);
}

static void on_tap(evutil_socket_t fd, short what, void *context)
{
    struct tb_engine *engine = ((struct daemon *)context)->engine;
    unsigned port = 0;
    (void)what;
    while (tb_tap_fd(engine, port) != fd)
        port++;
    tb_tap_from_kernel(engine, port);
}

static bool watch(struct daemon *daemon, int source, short what, event_callback_fn callback)
{
    struct event *event = event_new(daemon->events, source, what | EV_PERSIST, callback, daemon);
    if (event)
        daemon->watches[daemon->watch_count++] = event;
    return event && event_add(event, NULL) == 0;
}

static bool watch_signals(struct daemon *daemon, struct tb_error *error)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a limit on the size of files is a full disk */
    daemon->events = event_base_new();
    int minder = daemon->succession.minder;
    return (daemon->events && watch(daemon, SIGTERM, EV_SIGNAL, on_signal) &&
            watch(daemon, SIGINT, EV_SIGNAL, on_signal) &&
            watch(daemon, SIGHUP, EV_SIGNAL, on_signal) &&
            (minder < 0 || (watch(daemon, MINDER_STOP_SIGNAL, EV_SIGNAL, on_signal) &&
                            watch(daemon, minder, EV_READ, on_minder_gone)))) ||
           tb_fail(error, "cannot start the event loop");
}

static bool watch_taps(struct daemon *daemon, struct tb_error *error)
{
    struct tb_engine *engine = daemon->engine;
    succession_take_ports(&daemon->succession, &daemon->hardware, engine);
    if (!tb_taps_open(engine, error))
        return false;
    for (unsigned port = 0; port < tb_engine_config(engine)->port_count; port++) {
        daemon->has_taps |= tb_tap_fd(engine, port) >= 0;
        if (tb_tap_fd(engine, port) >= 0 &&
            !watch(daemon, tb_tap_fd(engine, port), EV_READ, on_tap))
            return tb_fail(error, "cannot watch the tap %s",
                           tb_engine_config(engine)->ports[port].tap);
    }
    return true;
}

static bool start_engine(struct daemon *daemon, const struct options *options,
                         struct tb_error *error)
{
    struct hardware *hardware = &daemon->hardware;
    struct tb_config *config = succession_begin(&daemon->succession, options, error);
    if (!config)
        return false;
    if (!watch_signals(daemon, error) ||
        !run_dir_claim(&daemon->run_dir, options->run_dir, error) ||
        !state_dir_claim(&daemon->state_dir, options->state_dir, daemon->run_dir.path, error) ||
        !hardware_open(hardware, config, options, daemon->run_dir.path, error)) {
        tb_config_free(config);
        return false;
    }

    daemon->run_dir.created |= parcel_number(&daemon->succession.estate, "made_run_dir");
    daemon->facts = (struct tb_daemon_facts){tb_eal_has_hugepages(), daemon->state_dir.path,
                                             &daemon->historian.headlines};
    struct tb_engine_options wanted = {
        .config = config,
        .links = hardware->links,
        .worker_count = hardware->worker_count,
        .cores = hardware->cores,
        .nodes = hardware->nodes,
        .clock = {read_clock, NULL},
        .run_dir = daemon->run_dir.path,
        .succeeds = daemon->succession.under_way,
    };
    measure_wall_offset(&wanted.wall_offset_ns);
    if (getrandom(&wanted.seed, sizeof(wanted.seed), 0) < 0)
        wanted.seed = wanted.wall_offset_ns;
    return (daemon->engine = tb_engine_create(&wanted, error)) != NULL;
}

static bool start_ping(struct daemon *daemon, struct tb_error *error)
{
    if (!(daemon->ping = tb_ping_create(daemon->engine, error)))
        return false;
    tb_engine_observe(daemon->engine, tb_ping_observer(daemon->ping));
    return true;
}

static bool on_restart(void *context, bool force, struct tb_error *error)
{
    return restart_begin(&((struct daemon *)context)->restart, force, error);
}

static bool start_api(struct daemon *daemon, const struct options *options, struct tb_error *error)
{
    daemon->api = tb_api_create(&(struct tb_api_options){
        .engine = daemon->engine,
        .ping = daemon->ping,
        .events = daemon->events,
        .config_path = options->config_path,
        .facts = daemon->facts,
        .threads = true,
        .log = daemon->lines,
        .reloading = supervisor_reloading,
        .restart = on_restart,
        .context = daemon,
    });
    daemon->restart = (struct restart){.options = options,
                                       .succession = &daemon->succession,
                                       .engine = daemon->engine,
                                       .api = daemon->api,
                                       .frr = daemon->frr,
                                       .log = daemon->lines};
    return tb_api_listen(daemon->api, daemon->run_dir.path, error);
}

static bool start_frr(struct daemon *daemon, struct tb_error *error)
{
    if (!(daemon->frr = tb_frr_start(daemon->engine, daemon->events, daemon->lines, error)))
        return false;
    tb_engine_observe(daemon->engine, tb_frr_observer(daemon->frr));
    return true;
}

static bool start_history(struct daemon *daemon, struct tb_error *error)
{
    struct historian *historian = &daemon->historian;
    return historian_open(historian, daemon->engine, daemon->state_dir.path, error) &&
           tb_writer_start(historian->writer, error);
}

static bool start(struct daemon *daemon, const struct options *options, struct tb_error *error)
{
    daemon->lines = (struct tb_log){on_log, daemon};
    /* Signals wait for the end of start-up, and the threads that start meanwhile never take one. */
    minder_hold_signals(true);
    if (!start_engine(daemon, options, error) || !start_ping(daemon, error) ||
        !(daemon->log = log_start(tb_engine_export_fd(daemon->engine), error)) ||
        !start_frr(daemon, error) ||
        !succession_take_up(&daemon->succession, &daemon->state_dir, daemon->run_dir.path,
                            daemon->engine, daemon->frr, daemon->lines, error) ||
        !(daemon->keeper = keeper_start(&daemon->state_dir, daemon->engine, error)) ||
        !(daemon->metrics =
              tb_metrics_start(daemon->engine, daemon->events, &daemon->facts, error)) ||
        !watch_taps(daemon, error) || !start_api(daemon, options, error) ||
        !start_history(daemon, error) ||
        !succession_resume(&daemon->succession, &daemon->hardware, daemon->engine, error))
        return false;
    tb_log(&daemon->lines,
           "version %s is running in %s: %u worker%s, room for %u sessions, %s hugepages",
           TB_VERSION, daemon->run_dir.path, daemon->hardware.worker_count,
           daemon->hardware.worker_count == 1 ? "" : "s",
           tb_engine_totals(daemon->engine).max_sessions,
           tb_eal_has_hugepages() ? "with" : "without");
    const char *warning;
    for (unsigned i = 0; (warning = tb_config_warning(tb_engine_config(daemon->engine), i)); i++)
        tb_log(&daemon->lines, "warning: %s", warning);
    minder_hold_signals(false);
    supervisor_ready(&daemon->supervisor);
    return true;
}

static uint64_t nap_ns(const struct daemon *daemon)
{
    const struct tb_engine *engine = daemon->engine;
    if (daemon->hardware.never_sleep)
        return POLL_NAP_NS;
    /* A tap and a request keep the short nap, as someone is waiting on them. */
    bool idle = tb_engine_totals(engine).states[TB_UP] == 0 &&
                tb_api_request_count(daemon->api) == 0 && !daemon->has_taps;
    return idle ? DEEP_NAP_NS : SLEEP_NAP_NS;
}

/* False if the sessions could not be saved, and this daemon carries on. */
static bool pause_for_restart(struct daemon *daemon)
{
    struct tb_error error;
    struct restart *restart = &daemon->restart;
    historian_poll(&daemon->historian, daemon->engine);
    uint64_t paused_us = boot_time_us();
    hardware_stop_workers(&daemon->hardware);
    minder_hold_signals(true);
    if (saved_sessions_write(&daemon->state_dir, daemon->run_dir.path, daemon->engine,
                             restart->pause_s, &error) &&
        restart_pack(restart, paused_us, daemon->run_dir.created, &error))
        return true;
    minder_hold_signals(false);
    saved_sessions_remove(&daemon->state_dir);
    restart_call_off(restart, &error);
    if (!hardware_start_workers(&daemon->hardware, daemon->engine, &error)) {
        tb_log(&daemon->lines, "%s", error.text);
        daemon->stop_by_ns = tb_clock_ns();
    }
    return false;
}

/* Returns whether it has ended for a restart. */
static bool run(struct daemon *daemon)
{
    struct tb_engine *engine = daemon->engine;
    uint64_t sockets_ns = 0, devices_ns = 0;
    prctl(PR_SET_TIMERSLACK, 1UL);

    while (daemon->stop_by_ns == 0 ||
           (tb_engine_now_ns(engine) < daemon->stop_by_ns && !tb_engine_has_shut_down(engine))) {
        bool busy = tb_engine_step(engine);
        busy |= tb_api_step(daemon->api);
        busy |= tb_metrics_step(daemon->metrics);
        tb_frr_step(daemon->frr);
        succession_step(&daemon->succession, &daemon->state_dir, engine, daemon->lines);
        if (restart_step(&daemon->restart) && pause_for_restart(daemon))
            return true;
        if (tb_engine_now_ns(engine) >= sockets_ns) {
            sockets_ns = tb_engine_now_ns(engine) + SOCKETS_EVERY_NS;
            event_base_loop(daemon->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        }
        if (tb_engine_now_ns(engine) >= devices_ns) {
            devices_ns = tb_engine_now_ns(engine) + DEVICES_EVERY_NS;
            hardware_poll(&daemon->hardware, engine);
            follow_wall_clock(engine);
            keeper_poll(daemon->keeper, engine);
            historian_poll(&daemon->historian, engine);
            if (daemon->historian.has_news)
                daemon->historian.has_news =
                    !log_headlines(daemon->log, &daemon->historian.headlines);
            supervisor_watch(&daemon->supervisor, engine);
        }
        uint64_t rest_ns = busy ? 0 : tb_engine_rest_ns(engine, nap_ns(daemon));
        if (rest_ns > 0)
            nanosleep(&(struct timespec){.tv_nsec = (long)rest_ns}, NULL);
    }
    return false;
}

/* For a restart the engine stays, and with it what readers see. */
static void stop(struct daemon *daemon, bool restarting)
{
    struct tb_error error;
    hardware_stop_workers(&daemon->hardware);
    tb_metrics_stop(daemon->metrics);
    tb_frr_stop(daemon->frr);
    tb_api_destroy(daemon->api);
    tb_ping_destroy(daemon->ping);
    while (daemon->watch_count > 0)
        event_free(daemon->watches[--daemon->watch_count]);
    if (daemon->events)
        event_base_free(daemon->events);
    keeper_stop(daemon->keeper);
    if (!tb_writer_finish(daemon->historian.writer, &error))
        tb_log(&daemon->lines, "%s", error.text);
    if (daemon->log)
        log_stop(daemon->log);
    if (daemon->engine && !restarting) {
        if (daemon->succession.channel < 0) /* or the old program is about to have them back */
            tb_taps_give_up(daemon->engine);
        tb_engine_destroy(daemon->engine);
    }
    hardware_close(&daemon->hardware);
    state_dir_leave(&daemon->state_dir);
    run_dir_leave(&daemon->run_dir);
}

bool daemon_run(const struct options *options, struct tb_error *error)
{
    static struct daemon daemon = {.run_dir.lock = -1, .state_dir.fd = -1};
    /* Or small blocks pile up in a large reload, and one later free() joins them all, for ms. */
    mallopt(M_MXFAST, 0);
    bool started = start(&daemon, options, error);
    if (!started)
        succession_fail(&daemon.succession, error);
    bool restarting = started && run(&daemon);
    stop(&daemon, restarting);
    return restarting ? restart_become_minder(&daemon.restart, error) : started;
}
