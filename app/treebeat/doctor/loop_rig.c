#include "doctor/loop_rig.h"

#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "base/time.h"
#include "client/common.h"

#define DEFAULT_WORKERS 2
#define LOOK_MS 20
#define PATIENT "interval: 100ms, multiplier: 20"
#define UNICAST "next-hops: 192.0.2.2, "

/* Each port has labels of its own, so that a frame which loses its tag counts for nothing. */
static const struct {
    const char *name, *words, *port, *kind, *paths, *head;
} trials[TRIAL_COUNT] = {
    [TRIAL_UNICAST] = {"unicast", "unicast", "plain", "labels", "100", UNICAST PATIENT},
    [TRIAL_ONE_TAG] = {"one-tag", "VLAN 11", "one-tag", "labels", "101", UNICAST PATIENT},
    [TRIAL_TWO_TAGS] = {"two-tags", "VLAN 34 in 802.1ad VLAN 12", "two-tags", "labels", "102",
                        UNICAST PATIENT},
    [TRIAL_IPV4_GROUP] = {"ipv4", "IPv4 multicast", "plain", "groups", "233.252.0.1", PATIENT},
    [TRIAL_IPV6_GROUP] = {"ipv6", "IPv6 multicast", "plain", "groups", "ff3e::db8:0:1", PATIENT},
    [TRIAL_MPLS_GROUP] = {"mpls", "MPLS multicast", "plain", "labels", "103", PATIENT},
    [TRIAL_UPSTREAM_LABEL] = {"upstream", "upstream-assigned labels", "plain", "labels", "104",
                              "upstream-assigned: true, " PATIENT},
    [TRIAL_SPREAD] = {"spread", "labels", "plain", "labels", "1024-1279", UNICAST PATIENT},
    [TRIAL_OUTAGE] = {"outage", "outage", "plain", "labels", "105",
                      UNICAST "interval: 100ms, multiplier: 3"},
    [TRIAL_FLOOD] = {"flood", "flood", "plain", "labels", "4096-4223",
                     UNICAST "interval: 2ms, muted: 4096-4223"},
};

static const struct {
    const char *name, *tags;
} ports[] = {
    {"plain", ""},
    {"one-tag", ", vlan: 11, vlan-type: 802.1q"},
    {"two-tags", ", vlan: [12, 34], vlan-type: 802.1ad"},
};

const char *trial_words(enum trial trial)
{
    return trials[trial].words;
}

/* Moves the last `count` CPUs of `spare` to a set of their own. */
static cpu_set_t take_cpus(cpu_set_t *spare, int count)
{
    cpu_set_t taken;
    CPU_ZERO(&taken);
    for (int cpu = CPU_SETSIZE - 1; cpu >= 0 && CPU_COUNT(&taken) < count; cpu--) {
        if (CPU_ISSET(cpu, spare)) {
            CPU_CLR(cpu, spare);
            CPU_SET(cpu, &taken);
        }
    }
    return taken;
}

/* As many for each, since a virtual link may want that; the same ones if there are no others. */
static bool choose_cpus(const struct options *options, cpu_set_t *sender, cpu_set_t *receiver)
{
    cpu_set_t spare;
    CPU_ZERO(&spare);
    CPU_ZERO(receiver);
    sched_getaffinity(0, sizeof(spare), &spare);
    for (unsigned i = 0; i < options->core_count; i++) {
        if (options->cores[i] >= CPU_SETSIZE) {
            complain("--loop can use only CPUs below %d", CPU_SETSIZE);
            return false;
        }
        CPU_SET(options->cores[i], receiver);
        CPU_CLR(options->cores[i], &spare);
    }
    if (options->core_count == 0)
        *receiver = take_cpus(&spare, DEFAULT_WORKERS);
    int count = CPU_COUNT(receiver);
    *sender = CPU_COUNT(&spare) >= count ? take_cpus(&spare, count) : *receiver;
    return true;
}

static void write_cores(FILE *file, const cpu_set_t *cpus)
{
    fputs("dataplane:\n  cores:\n", file);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, cpus))
            fprintf(file, "    - %d\n", cpu);
    }
}

static void write_ports(FILE *file, const json_t *device, int host)
{
    fputs("ports:\n", file);
    for (size_t i = 0; i < TB_COUNT(ports); i++) {
        fprintf(file, "  - {name: %s, addresses: [192.0.2.%d/24, \"2001:db8::%d/64\"]%s, device: ",
                ports[i].name, host, host, ports[i].tags);
        json_dumpf(device, file, JSON_ENCODE_ANY); /* YAML reads JSON's strings */
        fputs("}\n", file);
    }
}

static void write_entries(FILE *file, bool heads)
{
    fputs(heads ? "heads:\n" : "tails:\n", file);
    for (enum trial i = 0; i < (heads ? TRIAL_COUNT : TRIAL_FLOOD); i++)
        fprintf(file, "  - {name: %s, port: %s, %s: \"%s\"%s%s}\n", trials[i].name, trials[i].port,
                trials[i].kind, trials[i].paths, heads ? ", " : "", heads ? trials[i].head : "");
}

static bool start_daemon(struct daemon *daemon, bool sends, const char *device,
                         const cpu_set_t *cpus)
{
    json_t *text = json_string(device);
    if (text == NULL) {
        complain("the %s's device is not UTF-8", daemon->name);
        return false;
    }
    struct phrase path = child_config_path(daemon);
    FILE *file = fopen(path.text, "we");
    if (file != NULL) {
        write_cores(file, cpus);
        write_ports(file, text, sends ? 1 : 2);
        write_entries(file, sends);
    }
    json_decref(text);
    return scratch_close_file(file, path.text) && child_start(daemon);
}

bool loop_rig_start(struct loop_rig *rig, const struct options *options)
{
    cpu_set_t sending, receiving;
    if (!choose_cpus(options, &sending, &receiving) || !scratch_make(&rig->dir, "loop"))
        return false;
    rig->sender = child_named(&rig->dir, "sender");
    rig->receiver = child_named(&rig->dir, "receiver");
    if (!start_daemon(&rig->receiver, false, options->words[1], &receiving) ||
        !start_daemon(&rig->sender, true, options->words[0], &sending))
        return false;
    struct tb_problem problem;
    if ((rig->reader = tb_reader_open(rig->receiver.run_dir.text, 0, &problem)) == NULL)
        complain_of(&problem);
    return rig->reader != NULL;
}

bool loop_rig_wait(struct loop_rig *rig, int duration_ms)
{
    int64_t end_ms = tb_timeout_end_ms(duration_ms);
    while (child_is_running(&rig->sender) && child_is_running(&rig->receiver)) {
        if (tb_timeout_left_ms(end_ms) == 0)
            return true;
        poll(NULL, 0, LOOK_MS);
    }
    return false;
}

bool loop_rig_silence(struct loop_rig *rig, enum trial trial, bool silent)
{
    return child_set(&rig->sender, trials[trial].name,
                     phrase("muted=%s", silent ? trials[trial].paths : "").text);
}

void loop_rig_stall(struct loop_rig *rig, bool stalled)
{
    if (rig->receiver.pid != 0)
        kill(rig->receiver.pid, stalled ? SIGSTOP : SIGCONT);
}

struct heard loop_rig_heard(struct loop_rig *rig, enum trial trial)
{
    struct heard heard = {0};
    struct tb_session_info session;
    unsigned by_worker[UINT8_MAX + 1] = {0};
    for (uint32_t slot = 0; tb_reader_session(rig->reader, &slot, &session) == 1;) {
        if (strcmp(session.name, trials[trial].name) != 0)
            continue;
        heard.up += session.state == TB_STATE_UP;
        heard.flaps += session.flaps;
        heard.suspect |= session.suspect;
        heard.workers += by_worker[session.worker]++ == 0;
        heard.most_on_one = tb_max(heard.most_on_one, by_worker[session.worker]);
    }
    return heard;
}

void loop_rig_stop(struct loop_rig *rig)
{
    if (rig->reader != NULL)
        tb_reader_close(rig->reader);
    child_stop(&rig->sender);
    child_stop(&rig->receiver);
    scratch_remove(&rig->dir);
}
