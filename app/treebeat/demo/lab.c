#include "demo/lab.h"

#include <sched.h>

#include "demo/network.h"
#include "request.h"

#define INVENTORY "lsps.csv"

/* The last CPU allowed, or the one before it if `back` and there are two. */
static int pick_cpu(bool back)
{
    cpu_set_t allowed;
    int last = 0, before = -1;
    CPU_ZERO(&allowed);
    sched_getaffinity(0, sizeof(allowed), &allowed);
    for (int cpu = 0, seen = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &allowed)) {
            before = seen++ > 0 ? last : -1;
            last = cpu;
        }
    }
    return back && before >= 0 ? before : last;
}

static bool write_inventory(const struct lab *lab)
{
    struct phrase path = phrase("%s/" INVENTORY, lab->dir.text);
    FILE *file = fopen(path.text, "we");
    if (file != NULL)
        network_write_inventory(file);
    return scratch_close_file(file, path.text);
}

static bool write_config(const struct lab *lab, const struct daemon *daemon, unsigned multiplier)
{
    bool heads = daemon == &lab->heads;
    struct phrase path = child_config_path(daemon);
    FILE *file = fopen(path.text, "we");
    if (file != NULL) {
        fprintf(file,
                "dataplane: {cores: [%d]}\n"
                "ports:\n"
                "  - name: link\n"
                "    device: \"net_memif0,role=%s,socket=%s/memif.sock,socket-abstract=no\"\n"
                "    addresses: [192.0.2.%d/24]\n"
                "%s:\n"
                "  - name: " LAB_ENTRY "\n"
                "    port: link\n"
                "    inventory: " INVENTORY "\n",
                pick_cpu(heads), heads ? "client" : "server", lab->dir.text, heads ? 1 : 2,
                daemon->name);
        if (heads)
            fprintf(file, "    interval: %dus\n    multiplier: %u\n", LAB_INTERVAL_US, multiplier);
        else /* soon, since a standby may be heard before its primary */
            fputs("    revert: 100ms\n", file);
    }
    return scratch_close_file(file, path.text);
}

bool lab_is_running(struct lab *lab)
{
    return child_is_running(&lab->tails) && child_is_running(&lab->heads);
}

static bool start_daemon(struct lab *lab, struct daemon *daemon, const char *name,
                         unsigned multiplier)
{
    *daemon = child_named(&lab->dir, name);
    return write_config(lab, daemon, multiplier) && child_start(daemon);
}

bool lab_start(struct lab *lab, unsigned multiplier)
{
    /* The tails come first: a memif client needs its server. */
    return scratch_make(&lab->dir, "demo") && write_inventory(lab) &&
           start_daemon(lab, &lab->tails, "tails", multiplier) &&
           start_daemon(lab, &lab->heads, "heads", multiplier);
}

bool lab_set(struct lab *lab, const char *assignment)
{
    return child_set(&lab->heads, LAB_ENTRY, assignment);
}

uint64_t lab_longest_stall_us(const struct daemon *daemon)
{
    json_t *stats = child_stats(daemon);
    uint64_t stall_us =
        member_number(json_array_get(json_object_get(stats, "workers"), 0), "longest_stall_us");
    json_decref(stats);
    return stall_us;
}

void lab_stop(struct lab *lab)
{
    child_stop(&lab->heads);
    child_stop(&lab->tails);
    scratch_remove(&lab->dir);
}
