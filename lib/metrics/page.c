/*
 * The metrics of entries, paths and sessions. The format wants all series of a metric together, so
 * there is a walk for each metric. Between slices a page holds only indexes, never pointers.
 */
#include "client/treebeat.h"
#include "metrics/private.h"

#define SLICE_BYTES 16384
#define VISITS_IN_SLICE 2048

enum {
    ENTRY_PATHS,
    ENTRY_OUTAGES,
    ENTRY_PAIRS,
    ENTRY_SESSIONS,
    ENTRY_FLAPS,
    ENTRY_METRICS
};

static const struct tb_metric entry_metrics[] = {
    [ENTRY_PATHS] = {"paths", "gauge", "The paths of an entry of tails, by status."},
    [ENTRY_OUTAGES] = {"path_outages_total", "counter", "Times that one of them has gone down."},
    [ENTRY_PAIRS] = {"pairs", "gauge", "Its pairs of paths, by which of the two is up and in use."},
    [ENTRY_SESSIONS] = {"entry_sessions", "gauge", "An entry's sessions, by state."},
    [ENTRY_FLAPS] = {"entry_flaps_total", "counter", "Times that its sessions have left Up."},
};

enum {
    STATE,
    FLAPS,
    RX_PACKETS,
    TX_PACKETS,
    DETECTION_TIME,
    SESSION_METRICS
};

static const struct tb_metric session_metrics[] = {
    [STATE] = {"session_state", "gauge", "0 is AdminDown, 1 Down, 2 Init and 3 Up."},
    [FLAPS] = {"session_flaps_total", "counter", "Times that it has left Up."},
    [RX_PACKETS] = {"session_rx_packets_total", "counter", "Packets accepted."},
    [TX_PACKETS] = {"session_tx_packets_total", "counter", "Packets sent."},
    [DETECTION_TIME] = {"session_detection_time_seconds", "gauge", "Its Detection Time."},
};

static void name_entry(struct tb_metric_labels *labels, const struct tb_engine *engine,
                       const struct tb_entry *config, unsigned role)
{
    labels->size = 0;
    tb_metric_label(labels, "name", config->name);
    tb_metric_label(labels, "type", tb_type_word(role));
    tb_metric_label(labels, "port", tb_engine_config(engine)->ports[config->port].name);
}

static void write_states(struct evbuffer *out, struct tb_metric_labels *labels,
                         const uint32_t *counts)
{
    size_t common = labels->size;
    for (unsigned state = TB_ADMIN_DOWN; state <= TB_UP; state++) {
        labels->size = common;
        tb_metric_label(labels, "state", tb_state_word(state));
        tb_metric_put(out, entry_metrics[ENTRY_SESSIONS].name, labels, counts[state]);
    }
}

static void put_with(struct evbuffer *out, unsigned metric, struct tb_metric_labels labels,
                     const char *label, const char *word, uint64_t value)
{
    tb_metric_label(&labels, label, word);
    tb_metric_put(out, entry_metrics[metric].name, &labels, value);
}

static void write_path_counts(struct evbuffer *out, const struct tb_entry *config,
                              const struct tb_path_counts *counts, unsigned metric)
{
    struct tb_metric_labels labels = {0};
    tb_metric_label(&labels, "name", config->name);
    for (unsigned status = 0; metric == ENTRY_PATHS && status <= TB_PATH_ADMIN_DOWN; status++)
        put_with(out, metric, labels, "status", tb_path_status_word(status),
                 counts->statuses[status]);
    if (metric == ENTRY_OUTAGES)
        tb_metric_put(out, entry_metrics[metric].name, &labels, counts->outages);
    if (metric == ENTRY_PAIRS && counts->pairs > 0) {
        put_with(out, metric, labels, "using", "primary",
                 counts->pairs - counts->on_standby - counts->pairs_down);
        put_with(out, metric, labels, "using", "standby", counts->on_standby);
        put_with(out, metric, labels, "using", "neither", counts->pairs_down);
    }
}

static void write_entry(struct evbuffer *out, const struct tb_engine *engine,
                        const struct tb_entry_view *entry, unsigned metric)
{
    const struct tb_entry *config = entry->config;
    struct tb_metric_labels labels;
    if (metric < ENTRY_SESSIONS) {
        if (config->role == TB_ROLE_TAIL)
            write_path_counts(out, config, entry->paths, metric);
        return;
    }
    name_entry(&labels, engine, config, config->role);
    if (metric == ENTRY_FLAPS) {
        tb_metric_put(out, entry_metrics[metric].name, &labels, entry->flaps);
        return;
    }
    write_states(out, &labels, entry->states);
    if (config->role == TB_ROLE_HEAD && config->bfd.track != TB_TRACK_NONE) {
        name_entry(&labels, engine, config, TB_ROLE_CLIENT);
        write_states(out, &labels, entry->client_states);
    }
}

/* This and write_sessions return whether the walk is over. */
static bool write_entries(struct tb_page *page, const struct tb_engine *engine,
                          struct evbuffer *out)
{
    for (unsigned i = 0; i < VISITS_IN_SLICE && evbuffer_get_length(out) < SLICE_BYTES; i++) {
        if (++page->entry >= tb_entries_end(engine))
            return true;
        struct tb_entry_view entry = tb_entry_view(engine, page->entry);
        if (entry.config)
            write_entry(out, engine, &entry, page->metric);
    }
    return false;
}

static void write_session(struct evbuffer *out, struct tb_engine *engine, tb_ref ref,
                          unsigned metric)
{
    char address[TB_ADDR_TEXT_MAX];
    struct tb_metric_labels labels;
    struct tb_row row;
    tb_publish_counters(engine, ref, &row);

    name_entry(&labels, engine, tb_session_view(engine, ref).config, row.role);
    if (row.label != TB_NO_LABEL)
        tb_metric_label_number(&labels, "label", row.label);
    if (row.group.family != TB_FAMILY_NONE)
        tb_metric_label(&labels, "group", tb_addr_format(&row.group, address));
    if (row.peer.family != TB_FAMILY_NONE)
        tb_metric_label(&labels, "peer", tb_addr_format(&row.peer, address));
    /* Only where it tells sessions apart: elsewhere each restart would begin new series. */
    if (row.role == TB_ROLE_TAIL || row.role == TB_ROLE_EGRESS)
        tb_metric_label_number(&labels, "remote_discriminator",
                               tb_session_view(engine, ref).identity->key.discr);

    const uint64_t values[] = {
        [STATE] = row.state,
        [FLAPS] = row.flaps,
        [RX_PACKETS] = row.rx_packets,
        [TX_PACKETS] = row.tx_packets,
        [DETECTION_TIME] = row.detection_time_us,
    };
    tb_metric_put(out, session_metrics[metric].name, &labels, values[metric]);
}

static bool write_sessions(struct tb_page *page, struct tb_engine *engine, struct evbuffer *out)
{
    unsigned budget = VISITS_IN_SLICE;
    for (tb_ref ref; evbuffer_get_length(out) < SLICE_BYTES &&
                     (ref = tb_walk_next(engine, &page->walk, &budget));) {
        struct tb_session_view view = tb_session_view(engine, ref);
        /* One that is saying goodbye may have a successor with the same labels. */
        if (!view.dying && (page->only_entry == 0 || view.identity->entry == page->only_entry))
            write_session(out, engine, ref, page->metric);
    }
    return tb_walk_is_done(engine, &page->walk);
}

/* Only those that are not up, so that a healthy million cost Prometheus nothing. */
static bool write_paths(struct tb_page *page, const struct tb_engine *engine, struct evbuffer *out)
{
    static const struct tb_metric since = {"path_since_timestamp_seconds", "gauge",
                                           "When a path that is not up got its status."};
    if (!page->declared)
        tb_metric_declare(out, &since);
    page->declared = true;
    for (unsigned i = 0; i < VISITS_IN_SLICE && evbuffer_get_length(out) < SLICE_BYTES &&
                         !tb_engine_totals(engine).changing;
         i++) {
        struct tb_entry_view entry = tb_entry_view(engine, page->entry);
        struct tb_path_info path;
        if (!entry.config || entry.config->role != TB_ROLE_TAIL ||
            page->index >= entry.config->path_count ||
            entry.paths->statuses[TB_PATH_UP] == entry.config->path_count ||
            (page->only_entry != 0 && page->only_entry != page->entry)) {
            page->index = 0;
            if (++page->entry >= tb_entries_end(engine))
                return false;
        } else if (tb_path_view(engine, page->entry, page->index++, &path, NULL) &&
                   path.status != TB_PATH_UP) {
            struct tb_metric_labels labels = {0};
            tb_metric_label(&labels, "name", path.name);
            tb_metric_label(&labels, "path", path.path);
            tb_metric_label(&labels, "status", tb_path_status_word(path.status));
            tb_metric_put(out, since.name, &labels, path.since_us);
        }
    }
    return true;
}

bool tb_page_write(struct tb_page *page, struct tb_engine *engine, struct evbuffer *out)
{
    if (page->kind == TB_PAGE_PATHS)
        return write_paths(page, engine, out);
    bool sessions = page->kind == TB_PAGE_SESSIONS;
    if (!sessions && !page->begun) {
        page->begun = true;
        tb_metrics_write_totals(engine, &page->facts, out);
        return page->kind == TB_PAGE_ENTRIES;
    }
    if (!page->declared) {
        tb_metric_declare(out, &(sessions ? session_metrics : entry_metrics)[page->metric]);
        page->declared = true;
        page->entry = 0;
        page->walk = (struct tb_walk){0};
    }
    if (sessions ? write_sessions(page, engine, out) : write_entries(page, engine, out)) {
        page->metric++;
        page->declared = false;
    }
    return page->metric < (sessions ? (unsigned)SESSION_METRICS : (unsigned)ENTRY_METRICS);
}
