/* What the files of the metrics share. */
#pragma once

#include <event2/buffer.h>

#include "engine/actions.h"
#include "engine/alarms.h"
#include "engine/view.h"
#include "metrics/metrics.h"

/* text.c: Prometheus's text format. Names are given without "treebeat_". */

/* Enough for two names in which every byte is escaped, two addresses and the rest. */
#define TB_METRIC_LABELS_MAX 512

struct tb_metric_labels {
    size_t size;
    char text[TB_METRIC_LABELS_MAX];
};

struct tb_metric {
    const char *name, *type, *help;
};

void tb_metric_declare(struct evbuffer *out, const struct tb_metric *metric);
void tb_metric_label(struct tb_metric_labels *labels, const char *name, const char *value);
void tb_metric_label_number(struct tb_metric_labels *labels, const char *name, uint64_t value);
/* `labels` may be NULL. A time is given in microseconds, and written in seconds. */
void tb_metric_put(struct evbuffer *out, const char *name, const struct tb_metric_labels *labels,
                   uint64_t value);

/* totals.c: all that does not grow with the number of entries. */
void tb_metrics_write_totals(const struct tb_engine *engine, const struct tb_daemon_facts *facts,
                             struct evbuffer *out);

/* page.c */

enum tb_page_kind {
    TB_PAGE_TOTALS,
    TB_PAGE_ENTRIES, /* after the totals */
    TB_PAGE_SESSIONS,
    TB_PAGE_PATHS,
};

/* A page that is being written: what was asked for, and then zeros. */
struct tb_page {
    enum tb_page_kind kind;
    uint32_t only_entry; /* 0: all */
    struct tb_daemon_facts facts;

    bool begun, declared;
    unsigned metric;
    uint32_t entry, index;
    struct tb_walk walk;
};

/* Adds a bounded slice. False if that was the last. */
bool tb_page_write(struct tb_page *page, struct tb_engine *engine, struct evbuffer *out);

/* telemetry.c */

void tb_telemetry_offer(void);
void tb_telemetry_withdraw(void);
/* Copies the counters to where DPDK's thread reads them. Never waits. */
void tb_telemetry_update(const struct tb_engine *engine);
