/* Counters for Prometheus, over HTTP, and for dpdk-telemetry.py. For the control thread. */
#pragma once

#include <event2/event.h>

#include "api/stats.h"

struct tb_metrics;

/* Listens on `metrics.listen`, if the configuration has it. One a process. */
struct tb_metrics *tb_metrics_start(struct tb_engine *engine, struct event_base *events,
                                    const struct tb_daemon_facts *facts, struct tb_error *error);
/* Before the event loop is freed. Takes NULL. */
void tb_metrics_stop(struct tb_metrics *metrics);

/* Makes one slice of one page. True if there is more to make at once. */
bool tb_metrics_step(struct tb_metrics *metrics);
