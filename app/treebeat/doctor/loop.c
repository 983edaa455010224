/* `doctor --loop`: its operands, and a summary that can be pasted into a bug report. */
#include <string.h>
#include <sys/utsname.h>

#include "commands.h"
#include "doctor/loop_checks.h"
#include "request.h"

#define PATIENCE_MS 15000 /* a copper link may take ten seconds to come up */
#define TEXT_COLUMN 17

/* Its vendor and model, if it is a PCI device or an interface on one. */
static struct phrase model_of(const char *device)
{
    struct phrase pci = device_pci_address(device), ids[2];
    const char *files[] = {"vendor", "device"};
    for (size_t i = 0; i < TB_COUNT(files); i++) {
        ids[i] = pci.text[0] != '\0' ? sysfs_text("/sys/bus/pci/devices/%s/%s", pci.text, files[i])
                                     : sysfs_text("/sys/class/net/%s/device/%s", device, files[i]);
        if (strncmp(ids[i].text, "0x", 2) != 0)
            return phrase("%s", "");
    }
    return phrase(" [%s:%s]", ids[0].text + 2, ids[1].text + 2);
}

/* From the daemon, which leaves out the device's arguments: they may hold a secret. */
static void describe(struct checkup *checkup, const struct daemon *daemon)
{
    json_t *stats = child_stats(daemon);
    const json_t *port = json_array_get(json_object_get(stats, "ports"), 0);
    const char *device = member_text(port, "device");
    report(checkup, daemon->name, stats != NULL ? VERDICT_OK : VERDICT_FAIL,
           "%s%s, driver %s, profile %s, queues %u, %s hugepages, treebeatd %s", device,
           model_of(device).text, member_text(port, "driver"), member_text(port, "profile"),
           (unsigned)member_number(port, "queues"), member_flag(stats, "hugepages") ? "with" : "no",
           member_text(stats, "version"));
    json_decref(stats);
}

static void describe_host(struct checkup *checkup)
{
    struct utsname host = {0};
    uname(&host);
    report(checkup, "host", VERDICT_OK,
           "treebeat " TB_VERSION ", built with DPDK " TB_DPDK_VERSION ", on %s %s %s",
           host.sysname, host.release, host.machine);
}

/* Returns whether any check failed. */
static bool summarise(const struct checkup *checkup, bool json)
{
    size_t i;
    const json_t *finding;
    unsigned warnings = 0, failures = 0;
    json_array_foreach (checkup->findings, i, finding) {
        const char *status = member_text(finding, "status");
        bool warns = strcmp(status, "warn") == 0, fails = strcmp(status, "fail") == 0;
        warnings += warns;
        failures += fails;
        if (!json)
            say(fails   ? TONE_BAD
                : warns ? TONE_WARNING
                        : TONE_GOOD,
                TEXT_COLUMN, "%-6s%-11s%s", status, member_text(finding, "check"),
                member_text(finding, "message"));
    }
    if (json)
        output_json_result(json_incref(checkup->findings));
    else
        printf("\n%u warn, %u fail. Swap the two ports to test the other direction.\n", warnings,
               failures);
    return failures > 0;
}

static enum status run_loop(const struct options *options)
{
    struct checkup checkup = {.findings = json_array()};
    struct loop_rig rig = {0};
    catch_interrupts();
    sysfs_set_root(NULL);
    describe_host(&checkup);
    bool started = loop_rig_start(&rig, options), finished = false;
    if (started) {
        describe(&checkup, &rig.sender);
        describe(&checkup, &rig.receiver);
        finished = loop_check(&checkup, &rig,
                              options->timeout_ms ? (int)options->timeout_ms : PATIENCE_MS);
    }
    loop_rig_stop(&rig);
    if (!finished)
        report(&checkup, "daemons", VERDICT_FAIL, "%s; standard error says why",
               started ? "the checks were cut short" : "they did not start");
    bool failed = summarise(&checkup, options->json);
    json_decref(checkup.findings);
    return failed ? STATUS_FAILED : STATUS_OK;
}

enum status command_doctor_or_loop(const struct options *options)
{
    bool loop = options->given & OPTION(LOOP);
    if (!loop && options->word_count > 0)
        complain("unexpected '%s'; see 'treebeat doctor --help'", options->words[0]);
    else if (!loop && options->given & OPTION(TIMEOUT))
        complain("doctor takes --timeout only with --loop");
    else if (!loop)
        return command_doctor(options);
    else if (options->given & (OPTION(DEVICE) | OPTION(ROOT)))
        complain("--loop cannot go with --device or --root");
    else if (options->word_count != 2 || strcmp(options->words[0], options->words[1]) == 0)
        complain("--loop needs two different devices that a cable joins, as in --loop eth1 eth2");
    else
        return run_loop(options);
    return STATUS_USAGE;
}
