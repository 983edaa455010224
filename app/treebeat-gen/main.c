/* treebeat-gen: plays BFD sessions against a device, injects faults, and judges what it reports. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "report.h"

static volatile sig_atomic_t stop;

static void on_signal(int number)
{
    (void)number;
    stop = 1;
}

struct resources {
    FILE *log;
    struct gen_capture *capture;
    struct gen_watch *watch;
    struct gen_link *link;
};

/* What can fail quickly comes before DPDK. */
static bool acquire(struct resources *held, const struct gen_options *options, int eal_count,
                    char **eal, struct tb_error *error)
{
    if (options->log_path != NULL && (held->log = fopen(options->log_path, "we")) == NULL)
        return tb_fail(error, "--log: %s", strerror(errno));
    if (options->capture_path != NULL &&
        (held->capture = gen_capture_open(options->capture_path, error)) == NULL)
        return false;
    if (options->run_dir != NULL && (held->watch = gen_watch_open(options, error)) == NULL)
        return false;
    held->link = options->use_port ? gen_link_dpdk(eal_count, eal, options, &stop, error)
                                   : gen_link_virtual();
    if (held->link == NULL || (held->watch != NULL && !gen_watch_start(held->watch, error)))
        return false;
    /* Only this thread, so that the watcher reads an event the moment it is published. */
    if (options->nice != 0 && setpriority(PRIO_PROCESS, gettid(), options->nice) != 0)
        return tb_fail(error, "--nice: %s", strerror(errno));
    return true;
}

static bool release(struct resources *held, struct tb_error *error)
{
    if (held->watch != NULL)
        free(gen_watch_close(held->watch).sightings.items);
    if (held->link != NULL)
        held->link->close(held->link);
    bool written = held->capture == NULL || gen_capture_close(held->capture, error);
    if (held->log != NULL && (ferror(held->log) | fclose(held->log)) != 0)
        return tb_fail(error, "--log: %s", strerror(errno));
    return written;
}

static bool play(struct resources *held, const struct gen_options *options, struct tb_error *error)
{
    struct gen_stage *stage = gen_stage_create(options, held->link, held->capture, &stop);
    struct gen_summary summary =
        gen_run((struct gen_run){stage, held->watch, options->use_port ? stdout : NULL});
    held->watch = NULL;
    gen_report_summary(stdout, options, &summary);
    fflush(stdout);
    if (held->log != NULL)
        gen_report_faults(held->log, stage);
    gen_stage_destroy(stage);
    if (summary.failure != NULL)
        return tb_fail(error, "%s", summary.failure);
    if (!summary.was_ready)
        return tb_fail(error, "interrupted before all sessions were Up");
    return gen_summary_passed(&summary) || tb_fail(error, "the device did not pass");
}

static int complain(const struct tb_error *error)
{
    fprintf(stderr, "treebeat-gen: %s\n", error->text);
    return error->usage ? 2 : 1;
}

int main(int argc, char **argv)
{
    int divider = 1;
    while (divider < argc && strcmp(argv[divider], "--") != 0)
        divider++;
    int eal_count = divider < argc ? divider - 1 : 0;
    int first_option = divider < argc ? divider + 1 : 1;

    struct gen_options options;
    struct tb_error error = {0};
    if (!gen_options_parse(argc - first_option, argv + first_option, &options, &error))
        return complain(&error);
    if (options.help || options.version) {
        fputs(options.help ? gen_usage : "treebeat-gen " TB_VERSION "\n", stdout);
        return 0;
    }
    if (!options.use_port && eal_count > 0) {
        tb_refuse(&error, "to --write what a port sends, give --port; else no EAL arguments");
        return complain(&error);
    }
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);

    struct resources held = {0};
    bool passed =
        acquire(&held, &options, eal_count, argv + 1, &error) && play(&held, &options, &error);
    return release(&held, &error) && passed ? 0 : complain(&error);
}
