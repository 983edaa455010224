#include "rig.h"

#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "client/treebeat.h"
#include "config/file.h"
#include "wire/bytes.h"
#include "worker/stages.h"

#define DEPTH 256
#define ENTRIES_MAX 32
#define WAKINGS_IN_INPUT 24 /* within its waits. Each wait may use half of those that are left */
#define TICK_NS (10 * TB_MS)
#define PHASE_NS (UINT64_C(1) << 36) /* longer than any alarm or rate limit remembers */
#define PHASES_MAX (1u << 24)        /* the clock stays far from wrapping */

struct queue {
    struct tb_queue base;
    struct tb_frame frames[DEPTH]; /* each in a block of its own size, so ASan sees overreads */
    uint64_t arrival_ns[DEPTH];
    unsigned freed, read, written;
    uint8_t buffers[TB_BURST][TB_FRAME_USUAL];
};

const struct tb_mac RIG_MAC = {{2, 0, 0, 0, 0, 1}};

static struct rig rig;
static struct rig_options options;
static struct queue queues[RIG_WORKERS_MAX];
static struct tb_reader *reader;
static uint32_t states[TB_UP + 1]; /* sessions, as the events tell */
static bool listening;
static unsigned wakings_left;
static uint32_t first_tag_types[TB_NO_PORT];

/* Parsing takes longer than most inputs do, so the entries are read once. */
static struct {
    struct tb_config *config;
    struct tb_edit *edit; /* never ended, as it holds them */
    struct tb_entry_change additions[ENTRIES_MAX], removals[ENTRIES_MAX]; /* this input's */
    uint32_t count;
} fixed;

/* A quarantine of the usual size would have every input touch fresh pages. */
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=16:malloc_context_size=10";
}

void rig_fail(const char *what, const char *file, int line)
{
    fprintf(stderr, "%s:%d: %s\n", file, line, what);
    abort();
}

/* Takes the place of the library's own, so that no input can name a real file. */
const char *tb_file_read(const char *path, size_t limit, bool regular_only, char **bytes,
                         size_t *size)
{
    (void)path, (void)limit, (void)regular_only;
    *bytes = strdup("secret");
    *size = strlen(*bytes);
    return NULL;
}

static void receive(struct tb_queue *base, struct tb_burst *burst)
{
    struct queue *queue = (struct queue *)base;
    for (; queue->freed != queue->read; queue->freed++)
        free((void *)queue->frames[queue->freed % DEPTH].data);
    for (burst->count = 0; burst->count < TB_BURST && queue->read != queue->written;) {
        burst->arrival_ns[burst->count] = queue->arrival_ns[queue->read % DEPTH];
        burst->frames[burst->count++] = queue->frames[queue->read++ % DEPTH];
    }
    burst->drained = queue->read == queue->written;
    burst->lost = false;
    burst->stamped = rig.stamped;
    burst->now_ns = rig.now_ns;
}

static unsigned reserve(struct tb_queue *base, uint8_t **buffers, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        buffers[i] = ((struct queue *)base)->buffers[i];
    return count;
}

static enum tb_drop send_one(struct tb_queue *base, const uint8_t *frame, size_t size)
{
    struct tb_packet packet;
    (void)base;
    RIG_REQUIRE(size <= TB_FRAME_MAX + TB_VLAN_SIZE); /* Echo gets a stripped tag back */
    RIG_REQUIRE(tb_packet_parse(frame, size, 0, &packet) == TB_ACCEPT);
    if (listening && options.sent)
        options.sent(frame, size, &packet);
    return TB_ACCEPT;
}

static unsigned send_frames(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        RIG_REQUIRE(sizes[i] <= TB_FRAME_USUAL);
        send_one(base, ((struct queue *)base)->buffers[i], sizes[i]);
    }
    return count;
}

void rig_receive(unsigned worker, const uint8_t *bytes, size_t size)
{
    struct queue *queue = &queues[worker % options.workers];
    if (size == 0 || queue->written - queue->freed == DEPTH)
        return;
    struct tb_frame frame = {.vlan = rig.strips_tag ? tb_frame_vlan(bytes, size) : 0};
    size_t tag = frame.vlan != 0 ? TB_VLAN_SIZE : 0, head = tb_min(size, TB_MACS_SIZE);
    frame.service_tag = tag && tb_get16(bytes + TB_MACS_SIZE) == TB_ETHER_SERVICE_VLAN;
    frame.size = tb_min(size - tag, TB_FRAME_MAX);
    frame.cut = frame.size < size - tag;

    uint8_t *copy = memcpy(tb_alloc(frame.size, 1), bytes, head);
    memcpy(copy + head, bytes + head + tag, frame.size - head);
    frame.data = copy;
    queue->arrival_ns[queue->written % DEPTH] = rig.now_ns;
    queue->frames[queue->written++ % DEPTH] = frame;
}

static void read_events(void)
{
    struct tb_event_info event;
    while (tb_reader_next(reader, &event, 0) > 0) {
        RIG_REQUIRE(event.type != TB_EVENT_LOST);
        if (event.type == TB_EVENT_STATE)
            RIG_REQUIRE(states[event.from]-- > 0);
        if (event.type == TB_EVENT_REMOVED)
            RIG_REQUIRE(states[event.session.state]-- > 0);
        if (event.type == TB_EVENT_CREATED || event.type == TB_EVENT_STATE)
            states[event.session.state]++;
    }
    RIG_REQUIRE(memcmp(states, rig.engine->states, sizeof(states)) == 0);
}

/* One round of each thread, as in a daemon. True if any of them did something. */
static bool run_round(void)
{
    bool busy = false;
    for (unsigned i = 0; i < options.workers; i++)
        busy |= tb_worker_step(tb_engine_worker(rig.engine, i));
    busy |= tb_engine_step(rig.engine);
    busy |= tb_api_step(rig.api);
    if (busy)
        read_events();
    return busy;
}

static void run_dry(void)
{
    while (run_round())
        ;
}

static uint64_t next_due_ns(uint64_t limit_ns)
{
    uint64_t next_ns = limit_ns;
    for (unsigned i = 0; i < options.workers; i++)
        next_ns = tb_min(next_ns, tb_worker_rest_until(tb_engine_worker(rig.engine, i), limit_ns));
    return next_ns;
}

static bool has_frames(void)
{
    bool waiting = false;
    for (unsigned i = 0; i < options.workers; i++)
        waiting |= queues[i].read != queues[i].written;
    return waiting;
}

void rig_run(uint64_t duration_ns)
{
    uint64_t end_ns = rig.now_ns + duration_ns, tick_ns = tb_max(TICK_NS, duration_ns / 4);
    uint64_t least_ns = duration_ns / (wakings_left / 2 + 1) + 1;
    if (duration_ns == 0 || has_frames())
        run_dry();
    else
        run_round();
    while (rig.now_ns < end_ns) {
        uint64_t next_ns = tb_max(next_due_ns(rig.now_ns + tick_ns), rig.now_ns + least_ns);
        rig.now_ns = tb_min(next_ns, end_ns);
        if (next_ns < end_ns) {
            wakings_left -= wakings_left > 0;
            run_round();
        }
    }
}

void rig_serve(void)
{
    event_base_loop(rig.loop, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    rig_run(0);
}

void rig_set_link(bool up)
{
    tb_engine_set_device(rig.engine, 0, &(struct tb_device_status){.link_up = up, .mac = rig.mac});
}

static uint64_t read_clock(void *context)
{
    (void)context;
    return rig.now_ns;
}

static struct tb_config *parse(const char *entries)
{
    char *text;
    struct tb_error error;
    int size = asprintf(&text, "%s\n%s", options.settings, entries);
    RIG_REQUIRE(size >= 0);
    struct tb_config *config = tb_config_parse(text, size, "/rig.yaml", &error);
    free(text);
    if (!config)
        rig_fail(error.text, __FILE__, __LINE__);
    return config;
}

static void apply(const char *entries)
{
    struct tb_error error;
    if (!apply_config(rig.engine, parse(entries), &error))
        rig_fail(error.text, __FILE__, __LINE__);
}

static void read_fixed_entries(void)
{
    struct tb_error error;
    fixed.config = parse("");
    if (!(fixed.edit = tb_config_replace(fixed.config, parse(options.entries), &error)))
        rig_fail(error.text, __FILE__, __LINE__);
}

static void choose_entries(void)
{
    uint32_t count;
    const struct tb_entry_change *all = tb_edit_changes(fixed.edit, &count);
    RIG_REQUIRE(count <= ENTRIES_MAX);
    fixed.count = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (options.initials && !strchr(options.initials, all[i].after->name[0]))
            continue;
        fixed.additions[fixed.count].after = all[i].after;
        fixed.removals[fixed.count++].before = all[i].after;
    }
}

static void change(const struct tb_entry_change *changes)
{
    struct tb_error error;
    tb_change_begin(rig.engine, changes, fixed.count, false);
    if (!tb_change_end(rig.engine, &error))
        rig_fail(error.text, __FILE__, __LINE__);
}

/* The leak check follows no pointer in mapped memory unless it is told to. */
static void for_mapped_memory(void (*tell)(const void *start, size_t size))
{
    for (unsigned i = 0; i < options.workers; i++) {
        tell(tb_engine_worker(rig.engine, i), sizeof(struct tb_worker));
        tell(rig.engine->shards[i].records, rig.engine->slot_capacity * sizeof(struct tb_record));
    }
}

static void build(void)
{
    static const int zeros[RIG_WORKERS_MAX];
    struct tb_link link = {.mac = RIG_MAC};
    struct tb_problem problem;
    struct tb_error error;
    RIG_REQUIRE(options.workers >= 1 && options.workers <= RIG_WORKERS_MAX);
    for (unsigned i = 0; i < options.workers; i++) {
        queues[i].base = (struct tb_queue){receive, reserve, send_frames, DEPTH, false, send_one};
        link.queues[i] = &queues[i].base;
    }

    signal(SIGPIPE, SIG_IGN);
    rig.now_ns = TB_SECOND;
    struct tb_engine_options wanted = {.config = parse(""),
                                       .links = &link,
                                       .worker_count = options.workers,
                                       .cores = zeros,
                                       .nodes = zeros,
                                       .clock = {read_clock, NULL},
                                       .repeatable = true,
                                       .event_ring_most = 4096};
    if (!(rig.engine = tb_engine_create(&wanted, &error)))
        rig_fail(error.text, __FILE__, __LINE__);
    for_mapped_memory(__lsan_register_root_region);
    for (unsigned i = 0; i < rig.engine->config->port_count; i++)
        first_tag_types[i] = rig.engine->plane.ports[i].tag_types;
    reader = tb_reader_open_fd(tb_engine_export_fd(rig.engine), TB_READ_FROM_START, &problem);
    rig.loop = event_base_new();
    rig.ping = tb_ping_create(rig.engine, &error);
    RIG_REQUIRE(reader && rig.loop && rig.ping);
    tb_engine_observe(rig.engine, tb_ping_observer(rig.ping));
    rig.api = tb_api_create(
        &(struct tb_api_options){.engine = rig.engine, .ping = rig.ping, .events = rig.loop});
}

static bool is_empty(void)
{
    return states[TB_ADMIN_DOWN] + states[TB_DOWN] + states[TB_INIT] + states[TB_UP] == 0 &&
           tb_engine_is_settled(rig.engine);
}

void rig_end(void)
{
    struct tb_engine *engine = rig.engine;
    run_dry();
    listening = false;
    for (uint32_t i = 1; i < engine->entry_end; i++) {
        if (engine->entries[i].external && engine->entries[i].current)
            tb_engine_remove_peer(engine, engine->entries[i].current->config->name);
    }
    if (options.edits)
        apply("");
    else
        change(fixed.removals);
    /* The longest goodbye is a head's: 255 packets, 71 minutes apart. */
    for (unsigned i = 0;; i++) {
        run_dry();
        read_events();
        if (is_empty())
            return;
        RIG_REQUIRE(i < 1024);
        rig.now_ns += i < 8 ? 2 * TB_SECOND : 4295 * TB_SECOND;
    }
}

struct rig *rig_begin(const struct rig_options *wanted)
{
    options = *wanted;
    rig.stamped = rig.strips_tag = false;
    rig.mac = RIG_MAC;
    if (!options.edits && !fixed.edit)
        read_fixed_entries();
    if (rig.now_ns / PHASE_NS >= PHASES_MAX) {
        tb_api_destroy(rig.api);
        tb_ping_destroy(rig.ping);
        event_base_free(rig.loop);
        tb_reader_close(reader);
        for_mapped_memory(__lsan_unregister_root_region);
        tb_engine_destroy(rig.engine);
        rig.engine = NULL;
    }
    if (!rig.engine)
        build();

    rig_set_link(false);
    rig.now_ns = (rig.now_ns / PHASE_NS + 2) * PHASE_NS;
    run_dry();
    rig_set_link(true);
    rig.engine->random.state = 0;
    rig.engine->secret_count = 0;
    for (unsigned i = 0; i < rig.engine->config->port_count; i++)
        rig.engine->plane.ports[i].tag_types = first_tag_types[i];
    for (unsigned i = 0; i < options.workers; i++)
        tb_engine_worker(rig.engine, i)->random.state = i;

    wakings_left = WAKINGS_IN_INPUT;
    listening = true;
    if (options.edits) {
        apply(options.entries);
    } else {
        choose_entries();
        change(fixed.additions);
    }
    rig_run(0);
    return &rig;
}
