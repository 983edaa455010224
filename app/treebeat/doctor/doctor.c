#include "doctor/doctor.h"

#include <stdarg.h>
#include <string.h>

#include "client/line.h"
#include "commands.h"
#include "request.h"

#define STATS_WAIT_MS 2000
#define TEXT_COLUMN 17

static const char *const verdict_words[] = {"ok", "warn", "fail"};

static json_t *clean_string(const char *format, va_list args)
{
    char raw[TB_LINE_MAX], text[TB_LINE_MAX];
    vsnprintf(raw, sizeof(raw), format, args);
    struct tb_line line = tb_line_start(text, sizeof(text));
    tb_line_clean(&line, raw);
    return json_string(text);
}

void report(struct checkup *checkup, const char *check, enum verdict verdict, const char *format,
            ...)
{
    va_list args;
    va_start(args, format);
    json_array_append_new(checkup->findings,
                          json_pack("{sssssos[]}", "check", check, "status", verdict_words[verdict],
                                    "message", clean_string(format, args), "fix"));
    va_end(args);
}

void prescribe(struct checkup *checkup, const char *format, ...)
{
    json_t *finding = json_array_get(checkup->findings, json_array_size(checkup->findings) - 1);
    va_list args;
    va_start(args, format);
    json_array_append_new(json_object_get(finding, "fix"), clean_string(format, args));
    va_end(args);
}

void prescribe_boot_arguments(struct checkup *checkup, const char *topic, const char *arguments)
{
    prescribe(checkup,
              "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX %s\"' "
              "> /etc/default/grub.d/treebeat-%s.cfg",
              arguments, topic);
    prescribe(checkup, "update-grub    # then reboot");
}

static void add_device(struct checkup *checkup, const char *device)
{
    for (unsigned i = 0; i < checkup->device_count; i++) {
        if (strcmp(checkup->devices[i], device) == 0)
            return;
    }
    if (checkup->device_count < OPTION_LIST_MAX)
        checkup->devices[checkup->device_count++] = device;
}

static void take_from_options(struct checkup *checkup, const struct options *options)
{
    for (unsigned i = 0; i < options->device_count; i++)
        add_device(checkup, options->devices[i]);
    memcpy(checkup->cores, options->cores, sizeof(checkup->cores));
    checkup->core_count = options->core_count;
}

/* Fills in what the options left open. The device names stay those of `stats`. */
static void take_from_daemon(struct checkup *checkup, const json_t *stats)
{
    size_t i;
    const json_t *item;
    const json_t *ports = checkup->device_count == 0 ? json_object_get(stats, "ports") : NULL;
    const json_t *workers = checkup->core_count == 0 ? json_object_get(stats, "workers") : NULL;
    json_array_foreach (ports, i, item)
        add_device(checkup, member_text(item, "device"));
    json_array_foreach (workers, i, item) {
        if (checkup->core_count < OPTION_LIST_MAX)
            checkup->cores[checkup->core_count++] = member_number(item, "core");
    }
    checkup->daemon_has_hugepages = member_flag(stats, "hugepages");
}

static enum verdict verdict_of(const json_t *finding)
{
    enum verdict verdict = VERDICT_OK;
    while (verdict < VERDICT_FAIL &&
           strcmp(member_text(finding, "status"), verdict_words[verdict]) != 0)
        verdict++;
    return verdict;
}

static void print_finding(const json_t *finding)
{
    static const enum tone tones[] = {TONE_GOOD, TONE_WARNING, TONE_BAD};
    size_t i;
    const json_t *command;
    say(tones[verdict_of(finding)], TEXT_COLUMN, "%-6s%-11s%s", member_text(finding, "status"),
        member_text(finding, "check"), member_text(finding, "message"));
    /* Not folded, so that it can be pasted. */
    json_array_foreach (json_object_get(finding, "fix"), i, command)
        printf("        %s\n", json_string_value(command));
}

static enum status conclude(const struct checkup *checkup, bool json)
{
    unsigned counts[VERDICT_FAIL + 1] = {0};
    size_t i;
    const json_t *finding;
    json_array_foreach (checkup->findings, i, finding) {
        counts[verdict_of(finding)]++;
        if (!json)
            print_finding(finding);
    }
    if (json) {
        output_json_result(json_incref(checkup->findings));
    } else {
        printf("\n%u ok, %u warn, %u fail. Nothing was changed; run any command shown as root.\n",
               counts[VERDICT_OK], counts[VERDICT_WARN], counts[VERDICT_FAIL]);
        if (checkup->device_count == 0 || checkup->core_count == 0)
            puts("For the full check, give --device and --core, or start treebeatd.");
    }
    return counts[VERDICT_FAIL] > 0 ? STATUS_FAILED : STATUS_OK;
}

enum status command_doctor(const struct options *options)
{
    sysfs_set_root(options->root);
    if (!sysfs_exists("/sys")) {
        complain("there is no %s/sys to examine", options->root != NULL ? options->root : "");
        return options->root != NULL ? STATUS_USAGE : STATUS_FAILED;
    }
    struct checkup checkup = {.findings = json_array()};
    struct tb_problem no_daemon;
    json_t *stats = request_simple(options->run_dir, "stats", STATS_WAIT_MS, &no_daemon);
    take_from_options(&checkup, options);
    take_from_daemon(&checkup, stats);

    check_hugepages(&checkup);
    check_devices(&checkup);
    check_cores(&checkup);
    check_tsc(&checkup);
    enum status status = conclude(&checkup, options->json);
    json_decref(checkup.findings);
    json_decref(stats);
    return status;
}
