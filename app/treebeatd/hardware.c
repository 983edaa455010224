#include "hardware.h"

#include <numa.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "config/profile.h"
#include "engine/pause.h"
#include "port/clock.h"
#include "port/needs.h"

static bool choose_cores(struct hardware *hardware, const struct tb_dataplane_config *config,
                         struct tb_error *error)
{
    cpu_set_t allowed, rest, one;
    sched_getaffinity(0, sizeof(allowed), &allowed);
    int last = tb_default_core(&allowed);

    rest = allowed;
    hardware->worker_count = config->core_count ? config->core_count : 1;
    for (unsigned i = 0; i < hardware->worker_count; i++) {
        int core = hardware->cores[i] = config->core_count ? config->cores[i] : last;
        /* An isolated core is missing from the mask that we start with, yet can be had. */
        CPU_ZERO(&one);
        CPU_SET(core, &one);
        if (sched_setaffinity(0, sizeof(one), &one) != 0)
            return tb_refuse(error,
                             "dataplane.cores: CPU %d does not exist, is offline, or is "
                             "outside this process's cpuset",
                             core);
        CPU_CLR(core, &rest);
        int node = numa_available() < 0 ? 0 : numa_node_of_cpu(core);
        hardware->nodes[i] = node < 0 ? 0 : node;
    }
    /* Every thread that is started later, DPDK's too, inherits this. */
    sched_setaffinity(0, sizeof(rest), CPU_COUNT(&rest) > 0 ? &rest : &allowed);
    return true;
}

/* Devices with fewer queues than there are workers start at different ones, to spread the load. */
static bool open_device(struct hardware *hardware, const struct tb_device_spec *spec,
                        struct tb_error *error)
{
    unsigned index = hardware->device_count, workers = hardware->worker_count;
    int nodes[TB_CORES_MAX];
    for (unsigned queue = 0; queue < workers; queue++)
        nodes[queue] = hardware->nodes[(index + queue) % workers];
    struct tb_device *device = tb_device_open(spec, workers, nodes, error);
    if (!device)
        return false;
    hardware->devices[hardware->device_count++] = device;

    struct tb_link *link = &hardware->links[index];
    for (unsigned queue = 0; queue < tb_device_queue_count(device); queue++)
        link->queues[(index + queue) % workers] = tb_device_queue(device, queue);
    link->mac = tb_device_mac(device);
    link->partial_checksums = tb_device_has_partial_checksums(device);
    link->check_mac = tb_device_hears_others(device);
    return true;
}

static bool open_devices(struct hardware *hardware, const struct tb_config *config,
                         struct tb_device_spec *specs, struct tb_eal_options *eal,
                         struct tb_error *error)
{
    for (unsigned i = 0; i < config->device_count; i++) {
        specs[i] = config->devices[i].spec;
        if (!tb_profile_attach(&specs[i], config->devices[i].profile, error))
            return false;
    }
    if (!(hardware->eal_started = tb_eal_start(eal, error)))
        return false;
    tb_clock_init();
    for (unsigned i = 0; i < config->device_count; i++) {
        if (!open_device(hardware, &specs[i], error))
            return false;
    }
    return true;
}

bool hardware_open(struct hardware *hardware, const struct tb_config *config,
                   const struct options *options, const char *run_dir, struct tb_error *error)
{
    if (!choose_cores(hardware, &config->dataplane, error))
        return false;
    hardware->never_sleep = config->dataplane.idle_poll;
    hardware->links = calloc(config->device_count, sizeof(*hardware->links));
    struct tb_device_spec *specs = calloc(config->device_count, sizeof(*specs));
    struct tb_eal_options eal = {
        run_dir,     specs, config->device_count, hardware->worker_count, options->eal_count,
        options->eal};

    bool opened = hardware->links && specs ? open_devices(hardware, config, specs, &eal, error)
                                           : tb_fail(error, "out of memory");
    for (unsigned i = 0; specs && i < config->device_count; i++)
        tb_profile_free(&specs[i]);
    free(specs);
    return opened;
}

void hardware_close(struct hardware *hardware)
{
    while (hardware->device_count > 0)
        tb_device_close(hardware->devices[--hardware->device_count]);
    if (hardware->eal_started)
        tb_eal_stop();
    free(hardware->links);
}

static void *run_worker(void *context)
{
    const struct worker_thread *thread = context;
    tb_eal_join();
    tb_worker_run(thread->worker, thread->hardware->never_sleep, &thread->hardware->stop);
    tb_eal_leave();
    return NULL;
}

bool hardware_start_workers(struct hardware *hardware, const struct tb_engine *engine,
                            struct tb_error *error)
{
    for (unsigned i = 0; i < hardware->worker_count; i++) {
        struct worker_thread *thread = &hardware->threads[i];
        *thread =
            (struct worker_thread){.worker = tb_engine_worker(engine, i), .hardware = hardware};
        cpu_set_t core;
        CPU_ZERO(&core);
        CPU_SET(hardware->cores[i], &core);
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setaffinity_np(&attributes, sizeof(core), &core);
        int failure = pthread_create(&thread->thread, &attributes, run_worker, thread);
        pthread_attr_destroy(&attributes);
        if (failure != 0)
            return tb_fail(error, "cannot start a worker on CPU %d: %s", hardware->cores[i],
                           strerror(failure));

        char name[24];
        snprintf(name, sizeof(name), "tb-worker-%u", i);
        pthread_setname_np(thread->thread, name);
        hardware->thread_count++;
    }
    return true;
}

void hardware_stop_workers(struct hardware *hardware)
{
    TB_PUBLISH(hardware->stop, true);
    while (hardware->thread_count > 0)
        pthread_join(hardware->threads[--hardware->thread_count].thread, NULL);
    hardware->stop = false;
}

void hardware_poll(struct hardware *hardware, struct tb_engine *engine)
{
    for (unsigned i = 0; i < hardware->device_count; i++) {
        struct tb_device_status status;
        tb_device_poll(hardware->devices[i], &status);
        tb_engine_set_device(engine, i, &status);
    }
}

bool hardware_pass_pause(struct hardware *hardware, struct tb_engine *engine, unsigned device)
{
    struct tb_device_status status;
    tb_device_poll(hardware->devices[device], &status);
    tb_engine_forgive_drops(engine, device, status.rx_dropped);
    tb_engine_set_device(engine, device, &status);
    return status.link_up;
}
