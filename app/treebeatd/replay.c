#include "replay.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "capture_file.h"
#include "client/treebeat.h"
#include "engine/view.h"
#include "historian.h"
#include "lsp_ping/lsp_ping.h"
#include "state_dir.h"
#include "survey.h"

#define START_NS TB_SECOND
#define CONTROL_TICK_NS (10 * TB_MS)
#define QUIET_AFTER_NS (60 * TB_SECOND) /* into a gap, only timers matter */
#define GAP_MOST_NS (86400 * TB_SECOND) /* for sessions that send all through it */
#define SEED 8562

struct replay;

struct replay_queue {
    struct tb_queue queue; /* first, so that it leads here */
    struct replay *replay;
    const struct capture_file *waiting;
    uint8_t buffers[TB_BURST][TB_FRAME_USUAL];
};

struct replay {
    uint64_t now_ns, first_frame_ns;
    struct replay_queue *queues; /* by device */
    struct tb_engine *engine;
    struct tb_ping *ping;
    struct tb_reader *reader;
    pcap_dumper_t *written;
    bool json, paths;
    struct state_dir state_dir;
    struct historian historian;
    bool history_failed;
    struct tb_error history_error;
};

static uint64_t read_clock(void *replay)
{
    return ((const struct replay *)replay)->now_ns;
}

static void receive(struct tb_queue *base, struct tb_burst *burst)
{
    struct replay_queue *queue = (struct replay_queue *)base;
    burst->count = queue->waiting != NULL;
    burst->drained = burst->stamped = true;
    burst->lost = false;
    burst->now_ns = burst->arrival_ns[0] = queue->replay->now_ns;
    if (queue->waiting)
        burst->frames[0] = (struct tb_frame){.data = queue->waiting->frame,
                                             .size = queue->waiting->size,
                                             .cut = queue->waiting->cut};
    queue->waiting = NULL;
}

static unsigned reserve(struct tb_queue *base, uint8_t **buffers, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        buffers[i] = ((struct replay_queue *)base)->buffers[i];
    return count;
}

static enum tb_drop send_one(struct tb_queue *base, const uint8_t *frame, size_t size)
{
    const struct replay *replay = ((struct replay_queue *)base)->replay;
    uint64_t time_us = tb_wall_us(replay->engine, replay->now_ns);
    struct pcap_pkthdr header = {
        {(time_t)(time_us / 1000000), (suseconds_t)(time_us % 1000000)}, size, size};
    if (replay->written)
        pcap_dump((u_char *)replay->written, &header, frame);
    return TB_ACCEPT;
}

static unsigned send_frames(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        send_one(base, ((struct replay_queue *)base)->buffers[i], sizes[i]);
    return count;
}

static bool start_engine(struct replay *replay, struct tb_config *config, struct tb_error *error)
{
    static const int zero;
    unsigned devices = config->device_count;
    struct tb_link *links = tb_alloc(devices, sizeof(*links));
    replay->queues = tb_alloc(devices, sizeof(*replay->queues));
    for (unsigned i = 0; i < devices; i++) {
        replay->queues[i].queue =
            (struct tb_queue){receive, reserve, send_frames, UINT32_MAX, true, send_one};
        replay->queues[i].replay = replay;
        links[i] =
            (struct tb_link){{&replay->queues[i].queue}, {{2, 0, 0, 0, 0, i + 1}}, true, false};
    }
    struct tb_engine_options options = {
        .config = config,
        .links = links,
        .worker_count = 1,
        .cores = &zero,
        .nodes = &zero,
        .clock = {read_clock, replay},
        .wall_offset_ns = (int64_t)(replay->first_frame_ns - START_NS),
        .seed = SEED,
        .repeatable = true,
        .event_ring_most = 16384,
    };
    replay->engine = tb_engine_create(&options, error);
    free(links);
    if (!replay->engine || !(replay->ping = tb_ping_create(replay->engine, error)))
        return false;
    tb_engine_observe(replay->engine, tb_ping_observer(replay->ping));

    for (unsigned i = 0; i < devices; i++)
        tb_engine_set_device(replay->engine, i, &(struct tb_device_status){.link_up = true});
    struct tb_problem problem;
    replay->reader = tb_reader_open_fd(
        tb_engine_export_fd(replay->engine),
        TB_READ_FROM_START | (replay->paths ? TB_READ_PATHS | TB_READ_NO_SESSIONS : 0), &problem);
    return replay->reader || tb_fail(error, "%s", problem.text);
}

/* The history alone is kept: a daemon's saved paths are of another time. */
static bool start_history(struct replay *replay, const char *state_dir, struct tb_error *error)
{
    struct historian *historian = &replay->historian;
    if (!state_dir)
        return true;
    if (tb_engine_config(replay->engine)->history.off)
        return tb_refuse(error, "--state-dir is for the history, and the configuration has it off");
    return state_dir_claim(&replay->state_dir, state_dir, NULL, error) &&
           historian_open(historian, replay->engine, replay->state_dir.path, error) &&
           tb_writer_open(historian->writer, tb_wall_us(replay->engine, replay->now_ns), error);
}

static void write_history(struct replay *replay)
{
    struct tb_writer *writer = replay->historian.writer;
    if (!writer || replay->history_failed)
        return;
    tb_writer_set_time(writer, tb_wall_us(replay->engine, replay->now_ns));
    replay->history_failed = !tb_writer_work(writer, false, &replay->history_error);
}

static bool finish_history(struct replay *replay, struct tb_error *error)
{
    struct tb_writer_health health = {0};
    if (replay->historian.writer)
        tb_writer_read_health(replay->historian.writer, &health);
    if (health.files_set_aside > 0)
        fprintf(stderr, "treebeatd: a damaged history was set aside as %s\n", health.set_aside_as);
    bool whole = tb_writer_finish(replay->historian.writer, error) && !replay->history_failed;
    if (replay->history_failed)
        *error = replay->history_error;
    state_dir_leave(&replay->state_dir);
    return whole;
}

static void take_events(void *context)
{
    struct replay *replay = context;
    struct tb_event_info event;
    char line[TB_LINE_MAX];
    while (tb_reader_next(replay->reader, &event, 0) > 0) {
        (replay->json ? tb_event_json : tb_event_text)(&event, line, sizeof(line));
        puts(line);
    }
    write_history(replay);
}

static void advance(struct replay *replay, uint64_t until_ns)
{
    uint64_t quiet_ns = replay->now_ns + QUIET_AFTER_NS;
    while (replay->now_ns < until_ns) {
        uint64_t limit_ns = replay->now_ns < quiet_ns ? replay->now_ns + CONTROL_TICK_NS : until_ns;
        replay->now_ns =
            tb_engine_run_dry(replay->engine, tb_min(limit_ns, until_ns), take_events, replay);
    }
}

static bool play(struct replay *replay, struct capture_file *file, struct tb_error *error)
{
    struct replay_queue *queue = &replay->queues[tb_engine_config(replay->engine)->ports[0].device];
    int more = 1;
    tb_engine_run_dry(replay->engine, replay->now_ns, take_events, replay);
    for (; more > 0; more = capture_next(file, error)) {
        /* Frames that are out of order in time arrive together. */
        uint64_t time_ns =
            START_NS + tb_max(file->time_ns, replay->first_frame_ns) - replay->first_frame_ns;
        if (tb_engine_totals(replay->engine).talkers > 0 && time_ns > replay->now_ns + GAP_MOST_NS)
            return tb_fail(error, "%s: the time jumps by more than a day at frame %lu", file->path,
                           file->count);
        advance(replay, time_ns);
        queue->waiting = file;
        tb_engine_run_dry(replay->engine, replay->now_ns, take_events, replay);
    }
    return more == 0;
}

static bool is_same_file(const char *a, const char *b)
{
    struct stat one, other;
    return a && stat(a, &one) == 0 && stat(b, &other) == 0 && one.st_dev == other.st_dev &&
           one.st_ino == other.st_ino;
}

static bool open_output(struct replay *replay, const struct options *options,
                        struct tb_error *error)
{
    const char *path = options->write_path;
    if (!path)
        return true;
    if (strcmp(path, "-") == 0 || is_same_file(options->replay_path, path) ||
        is_same_file(options->config_path, path))
        return tb_refuse(error, "--write needs a file of its own, not %s", path);
    pcap_t *format = pcap_open_dead(DLT_EN10MB, 65535);
    if (!(replay->written = pcap_dump_open(format, path)))
        tb_fail(error, "cannot write %s", pcap_geterr(format));
    pcap_close(format);
    return replay->written != NULL;
}

/* Replay's standard output and its pcap are its result, so losing either is a failure. */
static bool finish(struct replay *replay, bool played, struct tb_error *error)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        played = tb_fail(error, "cannot write the events: %s", strerror(errno));
    if (replay->written) {
        if (pcap_dump_flush(replay->written) != 0 || ferror(pcap_dump_file(replay->written)))
            played = tb_fail(error, "cannot write the capture: %s", strerror(errno));
        pcap_dump_close(replay->written);
    }
    played &= finish_history(replay, error);
    if (replay->reader)
        tb_reader_close(replay->reader);
    tb_ping_destroy(replay->ping);
    if (replay->engine)
        tb_engine_destroy(replay->engine);
    free(replay->queues);
    return played;
}

/* A capture without events is puzzling, unless the user learns what became of its frames. */
static void summarise(const struct replay *replay, const struct capture_file *file)
{
    fflush(stdout);
    fprintf(stderr, "treebeatd: %lu frames, %lu accepted", file->count,
            tb_worker_view(replay->engine, 0).stats->accepted);
    for (enum tb_drop reason = TB_ACCEPT + 1; reason < TB_DROP_COUNT; reason++) {
        uint64_t count = tb_total_drops(replay->engine, reason);
        if (count > 0)
            fprintf(stderr, ", %lu %s", count, tb_drop_name(reason));
    }
    fputc('\n', stderr);
}

bool replay_run(const struct options *options, struct tb_error *error)
{
    struct replay replay = {
        .now_ns = START_NS, .json = options->json, .paths = options->paths, .state_dir.fd = -1};
    struct tb_config *config = options->config_path ? tb_config_load(options->config_path, error)
                                                    : survey_capture(options->replay_path, error);
    if (!config)
        return false;
    struct capture_file *file = capture_open(options->replay_path, error);
    int first = file && open_output(&replay, options, error) ? capture_next(file, error) : -1;
    bool played = first == 0;

    if (first > 0) {
        replay.first_frame_ns = file->time_ns;
        played = start_engine(&replay, config, error) &&
                 start_history(&replay, options->state_dir, error) && play(&replay, file, error);
    } else {
        tb_config_free(config);
    }
    if (replay.reader && (played || !error->usage))
        summarise(&replay, file);
    if (file)
        capture_close(file);
    return finish(&replay, played, error);
}
