#include "report.h"

#include <inttypes.h>
#include <jansson.h>

#include "base/time.h"

struct rates {
    double seconds, tx_pps, rx_pps;
    double busy, stalled, blocked; /* shares of the time */
};

static struct rates rates_between(const struct gen_totals *from, const struct gen_totals *to)
{
    double ns = (double)tb_max(to->ns - from->ns, 1);
    return (struct rates){
        .seconds = ns / 1e9,
        .tx_pps = (double)(to->tx_packets - from->tx_packets) * 1e9 / ns,
        .rx_pps = (double)(to->rx_packets - from->rx_packets) * 1e9 / ns,
        .busy = (double)(to->cpu_ns - from->cpu_ns) / ns,
        .stalled = (double)(to->held.stalled_ns - from->held.stalled_ns) / ns,
        .blocked = (double)(to->held.blocked_ns - from->held.blocked_ns) / ns,
    };
}

static double seconds(uint64_t ns)
{
    return (double)ns / 1e9;
}

static double microseconds(uint64_t ns)
{
    return (double)ns / 1e3;
}

static void put_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

static void put_real(json_t *object, const char *key, double value)
{
    json_object_set_new(object, key, json_real(value));
}

static void print_line(FILE *out, json_t *object)
{
    json_dumpf(object, out, JSON_COMPACT | JSON_REAL_PRECISION(7));
    json_decref(object);
    fputc('\n', out);
}

static json_t *rates_json(const char *event, const struct gen_totals *from,
                          const struct gen_totals *to, uint32_t up)
{
    struct rates rates = rates_between(from, to);
    json_t *object = json_pack("{s:s}", "event", event);
    put_count(object, "up", up);
    put_count(object, "tx_pps", (uint64_t)rates.tx_pps);
    put_count(object, "rx_pps", (uint64_t)rates.rx_pps);
    put_real(object, "cpu", rates.busy);
    put_real(object, "back_pressure", rates.blocked);
    put_real(object, "stalled", rates.stalled);
    put_count(object, "stalls", to->stalls - from->stalls);
    return object;
}

void gen_report_ready(FILE *out, const struct gen_options *options, uint64_t elapsed_ns)
{
    if (options->json)
        print_line(out, json_pack("{s:s,s:f}", "event", "ready", "elapsed_s", seconds(elapsed_ns)));
    else
        fprintf(out, "%6.1f s  all %u %s are Up\n", seconds(elapsed_ns), options->count,
                gen_role_names[options->role]);
    fflush(out);
}

void gen_report_rates(FILE *out, const struct gen_options *options, const struct gen_totals *from,
                      const struct gen_totals *to, uint64_t elapsed_ns, uint32_t up)
{
    if (options->json) {
        json_t *object = rates_json("rates", from, to, up);
        put_real(object, "elapsed_s", seconds(elapsed_ns));
        print_line(out, object);
    } else {
        struct rates rates = rates_between(from, to);
        fprintf(out, "%6.1f s  tx %8.0f/s  rx %8.0f/s  up %7u  full %3.0f%%  stalls %" PRIu64 "\n",
                seconds(elapsed_ns), rates.tx_pps, rates.rx_pps, up, 100 * rates.blocked,
                to->stalls - from->stalls);
    }
    fflush(out);
}

static json_t *spread_json(const struct gen_spread *spread)
{
    if (spread->count == 0)
        return json_null();
    return json_pack("{s:I,s:f,s:f,s:f}", "count", (json_int_t)spread->count, "p50",
                     microseconds(spread->p50_ns), "p99", microseconds(spread->p99_ns), "max",
                     microseconds(spread->max_ns));
}

static json_t *verdict_json(const struct gen_summary *summary)
{
    const struct gen_verdict *verdict = &summary->verdict;
    json_t *object = json_object();
    put_count(object, "detected", verdict->detected);
    put_count(object, "missed", verdict->missed);
    put_count(object, "false", verdict->false_downs);
    put_count(object, "false_suspect", verdict->false_suspect);
    put_count(object, "late", verdict->late);
    put_count(object, "too_short", verdict->too_short);
    put_count(object, "after_stalls", verdict->after_stalls);
    put_count(object, "after_back_pressure", verdict->after_back_pressure);
    put_count(object, "after_device_silence", verdict->after_device_silence);
    put_count(object, "in_warm_up", verdict->in_warm_up);
    json_object_set_new(object, "lateness_us", spread_json(&verdict->lateness));
    json_object_set_new(object, "calm_lateness_us", spread_json(&verdict->calm_lateness));
    json_object_set_new(object, "stated_lateness_us", spread_json(&verdict->stated_lateness));
    put_real(object, "first_to_last_us", microseconds(verdict->first_to_last_ns));
    put_count(object, "events_lost", summary->watched.events_lost);
    json_object_set_new(object, "complete", json_boolean(!summary->overflowed));
    return object;
}

static uint64_t learning_ns(const struct gen_summary *summary)
{
    return tb_max(summary->watched.learnt_ns, summary->start.ns) - summary->start.ns;
}

static json_t *summary_json(const struct gen_options *options, const struct gen_summary *summary)
{
    json_t *object = rates_json("summary", &summary->ready, &summary->end, summary->up);
    json_object_update_new(object,
                           json_pack("{s:s,s:b,s:s?,s:b}", "role", gen_role_names[options->role],
                                     "passed", gen_summary_passed(summary), "failure",
                                     summary->failure, "ready", summary->was_ready));
    put_count(object, "sessions", options->count);
    put_count(object, "seed", options->seed);
    put_real(object, "duration_s", seconds(summary->end.ns - summary->ready.ns));
    json_object_set_new(object, "learnt_s",
                        summary->watched.learnt_ns != 0 ? json_real(seconds(learning_ns(summary)))
                                                        : json_null());
    put_count(object, "tx_packets", summary->end.tx_packets);
    put_count(object, "rx_packets", summary->end.rx_packets);
    put_count(object, "rx_ignored", summary->counters.rx_ignored);
    put_count(object, "withheld", summary->end.withheld);
    put_count(object, "fault_steps", summary->faults_done);
    put_real(object, "longest_stall_us", microseconds(summary->longest_stall_ns));
    put_count(object, "timeouts", summary->counters.timeouts);
    put_count(object, "excused_timeouts", summary->counters.excused_timeouts);
    json_object_set_new(object, "judge", summary->judged ? verdict_json(summary) : json_null());
    return object;
}

static void print_spread(FILE *out, const char *title, const struct gen_spread *spread)
{
    if (spread->count != 0)
        fprintf(out, "%-15s p50 %.0f us, p99 %.0f us, max %.0f us, of %" PRIu64 "\n", title,
                microseconds(spread->p50_ns), microseconds(spread->p99_ns),
                microseconds(spread->max_ns), spread->count);
}

static void print_verdict(FILE *out, const struct gen_summary *summary)
{
    const struct gen_verdict *verdict = &summary->verdict;
    fprintf(out,
            "outages         %" PRIu64 " detected (%" PRIu64 " late), %" PRIu64 " missed, %" PRIu64
            " too short to tell\n",
            verdict->detected, verdict->late, verdict->missed, verdict->too_short);
    fprintf(out, "false Downs     %" PRIu64 " (%" PRIu64 " marked suspect)\n", verdict->false_downs,
            verdict->false_suspect);
    fprintf(out,
            "other Downs     %" PRIu64 " after our stalls, %" PRIu64
            " after back-pressure, %" PRIu64 " after timeouts\n",
            verdict->after_stalls, verdict->after_back_pressure, verdict->after_device_silence);
    print_spread(out, "lateness", &verdict->lateness);
    print_spread(out, "  if calm", &verdict->calm_lateness);
    print_spread(out, "  as stated", &verdict->stated_lateness);
    if (verdict->detected > 1)
        fprintf(out, "first to last   %.3f ms\n", microseconds(verdict->first_to_last_ns) / 1e3);
    if (summary->overflowed)
        fprintf(out, "incomplete      there were more than %u outages or events\n",
                GEN_RECORDS_MAX);
}

void gen_report_summary(FILE *out, const struct gen_options *options,
                        const struct gen_summary *summary)
{
    if (options->json) {
        print_line(out, summary_json(options, summary));
        return;
    }
    struct rates rates = rates_between(&summary->ready, &summary->end);
    fprintf(out, "\n%-15s %u, %u Up at the end of %.1f s\n", gen_role_names[options->role],
            options->count, summary->up, rates.seconds);
    fprintf(out, "sent            %" PRIu64 " (%.0f/s); faults withheld %" PRIu64 "\n",
            summary->end.tx_packets, rates.tx_pps, summary->end.withheld);
    if (!options->use_port)
        return;
    fprintf(out, "received        %" PRIu64 " (%.0f/s), %" PRIu64 " ignored\n",
            summary->end.rx_packets, rates.rx_pps, summary->counters.rx_ignored);
    fprintf(out, "generator       %.0f%% of a core; waited for a full port %.1f%% of the time\n",
            100 * rates.busy, 100 * rates.blocked);
    fprintf(out, "own stalls      %" PRIu64 ", the longest %.1f ms\n",
            summary->end.stalls - summary->ready.stalls,
            microseconds(summary->longest_stall_ns) / 1e3);
    if (options->role != GEN_HEADS)
        fprintf(out, "timeouts        %" PRIu64 " on the device's silence, %" PRIu64 " excused\n",
                summary->counters.timeouts, summary->counters.excused_timeouts);
    if (summary->watched.learnt_ns != 0)
        fprintf(out, "all learnt in   %.3f s\n", seconds(learning_ns(summary)));
    if (options->run_dir != NULL)
        fprintf(out, "events          %" PRIu64 " read, %" PRIu64 " lost\n",
                summary->watched.events, summary->watched.events_lost);
    if (summary->judged)
        print_verdict(out, summary);
    fprintf(out, "result          %s\n",
            !gen_summary_passed(summary) ? "FAILED"
            : summary->judged            ? "passed"
                                         : "not judged");
}

static void put_address(json_t *object, const char *key, const struct tb_addr *first,
                        uint32_t index)
{
    char text[TB_ADDR_TEXT_MAX];
    struct tb_addr address = tb_addr_add(first, index);
    json_object_set_new(object, key, json_string(tb_addr_format(&address, text)));
}

void gen_report_faults(FILE *out, const struct gen_stage *stage)
{
    static const char *const names[] = {"cut", "mend", "restart", "drop", "burst"};
    const struct gen_options *options = stage->options;
    for (size_t i = 0; i < stage->faults.done; i++) {
        const struct gen_action *action = &stage->faults.actions[i];
        json_t *object = json_pack("{s:s}", "fault", names[action->kind]);
        put_count(object, "time_us", (action->at_ns + stage->link->epoch_ns) / TB_US);
        put_count(object, "session", action->index);
        put_count(object, "discriminator",
                  options->first_discr + action->index + action->generation * options->count);
        put_address(object, "source", &options->encap.src,
                    options->role == GEN_HEADS ? 0 : action->index);
        if (options->group.family != TB_FAMILY_NONE)
            put_address(object, "group", &options->group, action->index % options->paths);
        else if (options->role != GEN_PEERS)
            put_count(object, "label", options->first_label + action->index % options->paths);
        if (action->packets != 0)
            put_count(object, "packets", action->packets);
        print_line(out, object);
    }
}
