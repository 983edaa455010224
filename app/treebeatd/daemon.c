#include "daemon.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <time.h>

#include "control/metrics.h"
#include "control/service.h"
#include "control/tap.h"
#include "frr/frr.h"
#include "hardware.h"
#include "log.h"
#include "port/clock.h"
#include "run_dir.h"
#include "supervisor.h"

/* Workers make no system call to wake the control thread, so it looks at least this often. */
#define POLL_NAP_NS (250 * TB_US)
#define SLEEP_NAP_NS TB_MS
#define DEEP_NAP_NS (5 * TB_MS) /* while no session is Up, and so none can fail */
#define SOCKETS_EVERY_NS (250 * TB_US)
#define DEVICES_EVERY_NS (10 * TB_MS)
#define GOODBYE_MOST_NS (10 * TB_SECOND)
#define WALL_STEP_NS (200 * TB_US) /* a smaller difference is noise, or not worth a jump */
#define SIGNAL_WATCHES 3
#define WATCHES_MAX (SIGNAL_WATCHES + TB_PORTS_MAX)

struct daemon {
    struct hardware hardware;
    struct run_dir run_dir;
    struct tb_service service;
    struct supervisor supervisor;
    struct log *log;
    struct tb_metrics *metrics;
    struct tb_frr *frr;
    struct event *watches[WATCHES_MAX];
    unsigned watch_count;
    uint64_t stop_by_ns; /* 0 while it is running */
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
    if (measure_wall_offset(&offset_ns) &&
        (uint64_t)llabs(offset_ns - engine->wall_offset_ns) > WALL_STEP_NS)
        tb_engine_set_wall_offset(engine, offset_ns);
}

static void on_log(void *context, const char *line)
{
    log_line(((struct daemon *)context)->log, line);
}

static void on_reloading(void *context, bool begins)
{
    (void)context;
    supervisor_reloading(begins);
}

static void on_signal(evutil_socket_t signal, short what, void *context)
{
    struct daemon *daemon = context;
    (void)what;
    if (signal == SIGHUP) {
        tb_reload_start(&daemon->service);
    } else if (daemon->stop_by_ns == 0) {
        tb_service_log(&daemon->service, "shutting down");
        supervisor_stopping();
        tb_engine_shut_down(daemon->service.engine);
        daemon->stop_by_ns = tb_clock_ns() + GOODBYE_MOST_NS;
    } else {
        daemon->stop_by_ns = tb_clock_ns();
    }
}

static void on_tap(evutil_socket_t fd, short what, void *context)
{
    struct tb_engine *engine = ((struct daemon *)context)->service.engine;
    unsigned port = 0;
    (void)what;
    while (engine->taps[port] != fd)
        port++;
    tb_tap_from_kernel(engine, port);
}

static bool watch(struct daemon *daemon, int source, short what, event_callback_fn callback)
{
    struct event *event =
        event_new(daemon->service.events, source, what | EV_PERSIST, callback, daemon);
    if (event)
        daemon->watches[daemon->watch_count++] = event;
    return event && event_add(event, NULL) == 0;
}

/* First of all, so that a signal during start-up still leads to a clean exit. */
static bool watch_signals(struct daemon *daemon, struct tb_error *error)
{
    signal(SIGPIPE, SIG_IGN);
    daemon->service.events = event_base_new();
    return (daemon->service.events && watch(daemon, SIGTERM, EV_SIGNAL, on_signal) &&
            watch(daemon, SIGINT, EV_SIGNAL, on_signal) &&
            watch(daemon, SIGHUP, EV_SIGNAL, on_signal)) ||
           tb_fail(error, "cannot start the event loop");
}

static bool watch_taps(struct daemon *daemon, struct tb_error *error)
{
    struct tb_engine *engine = daemon->service.engine;
    if (!tb_taps_open(engine, error))
        return false;
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        if (engine->taps[port] >= 0 && !watch(daemon, engine->taps[port], EV_READ, on_tap))
            return tb_fail(error, "cannot watch the tap %s", engine->config->ports[port].tap);
    }
    return true;
}

static bool start_engine(struct daemon *daemon, const struct options *options,
                         struct tb_error *error)
{
    struct hardware *hardware = &daemon->hardware;
    struct tb_config *config = tb_config_load(options->config_path, error);
    if (!config)
        return false;
    if (!run_dir_claim(&daemon->run_dir, options->run_dir, error) ||
        !hardware_open(hardware, config, options, daemon->run_dir.path, error)) {
        tb_config_free(config);
        return false;
    }

    struct tb_engine_options wanted = {
        .config = config,
        .links = hardware->links,
        .worker_count = hardware->worker_count,
        .cores = hardware->cores,
        .nodes = hardware->nodes,
        .clock = {read_clock, NULL},
        .run_dir = daemon->run_dir.path,
    };
    measure_wall_offset(&wanted.wall_offset_ns);
    if (getrandom(&wanted.seed, sizeof(wanted.seed), 0) < 0)
        wanted.seed = wanted.wall_offset_ns;
    return (daemon->service.engine = tb_engine_create(&wanted, error)) != NULL;
}

static bool start(struct daemon *daemon, const struct options *options, struct tb_error *error)
{
    struct tb_service *service = &daemon->service;
    *service = (struct tb_service){.config_path = options->config_path,
                                   .log = on_log,
                                   .reloading = on_reloading,
                                   .context = daemon};
    tb_service_init(service);
    if (!watch_signals(daemon, error) || !start_engine(daemon, options, error) ||
        !(daemon->metrics = tb_metrics_start(service, error)) ||
        !(daemon->log = log_start(tb_engine_export_fd(service->engine), error)) ||
        !watch_taps(daemon, error))
        return false;

    service->hugepages = tb_eal_has_hugepages();
    hardware_poll(&daemon->hardware, service->engine);
    if (!hardware_start_workers(&daemon->hardware, service->engine, error) ||
        !tb_service_listen(service, daemon->run_dir.path, error))
        return false;
    if (!(daemon->frr = tb_frr_start(service, error)))
        return false;
    tb_service_log(service,
                   "version %s is running in %s: %u worker%s, room for %u sessions, %s hugepages",
                   TB_VERSION, daemon->run_dir.path, daemon->hardware.worker_count,
                   daemon->hardware.worker_count == 1 ? "" : "s", service->engine->max_sessions,
                   service->hugepages ? "with" : "without");
    supervisor_ready(&daemon->supervisor);
    return true;
}

static uint64_t nap_ns(const struct daemon *daemon)
{
    const struct tb_engine *engine = daemon->service.engine;
    if (daemon->hardware.never_sleep)
        return POLL_NAP_NS;
    /* A tap and a request keep the short nap, as someone is waiting on them. */
    bool idle = engine->states[TB_UP] == 0 && daemon->service.request_count == 0 &&
                daemon->watch_count == SIGNAL_WATCHES;
    return idle ? DEEP_NAP_NS : SLEEP_NAP_NS;
}

static void run(struct daemon *daemon)
{
    struct tb_engine *engine = daemon->service.engine;
    uint64_t sockets_ns = 0, devices_ns = 0;
    prctl(PR_SET_TIMERSLACK, 1UL);

    while (daemon->stop_by_ns == 0 ||
           (engine->now_ns < daemon->stop_by_ns && !tb_engine_has_shut_down(engine))) {
        bool busy = tb_engine_step(engine);
        busy |= tb_service_step(&daemon->service);
        busy |= tb_metrics_step(daemon->metrics);
        tb_frr_step(daemon->frr);
        if (engine->now_ns >= sockets_ns) {
            sockets_ns = engine->now_ns + SOCKETS_EVERY_NS;
            event_base_loop(daemon->service.events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        }
        if (engine->now_ns >= devices_ns) {
            devices_ns = engine->now_ns + DEVICES_EVERY_NS;
            hardware_poll(&daemon->hardware, engine);
            follow_wall_clock(engine);
            supervisor_watch(&daemon->supervisor, engine);
        }
        uint64_t rest_ns = busy ? 0 : tb_engine_rest_ns(engine, nap_ns(daemon));
        if (rest_ns > 0)
            nanosleep(&(struct timespec){.tv_nsec = (long)rest_ns}, NULL);
    }
}

static void stop(struct daemon *daemon)
{
    hardware_stop_workers(&daemon->hardware);
    tb_metrics_stop(daemon->metrics);
    tb_frr_stop(daemon->frr);
    tb_service_release(&daemon->service);
    while (daemon->watch_count > 0)
        event_free(daemon->watches[--daemon->watch_count]);
    if (daemon->service.events)
        event_base_free(daemon->service.events);
    if (daemon->log)
        log_stop(daemon->log);
    if (daemon->service.engine)
        tb_engine_destroy(daemon->service.engine);
    hardware_close(&daemon->hardware);
    run_dir_leave(&daemon->run_dir);
}

bool daemon_run(const struct options *options, struct tb_error *error)
{
    static struct daemon daemon = {.run_dir.lock = -1};
    bool started = start(&daemon, options, error);
    if (started)
        run(&daemon);
    stop(&daemon);
    return started;
}
