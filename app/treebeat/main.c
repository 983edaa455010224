/* treebeat: the command line of treebeatd. */
#include <errno.h>
#include <limits.h>
#include <string.h>

#include "commands.h"
#include "history/open.h"
#include "output.h"

struct command {
    const char *name, *operands, *summary;
    enum status (*run)(const struct options *options);
    int least, most; /* operands */
    uint64_t options;
};

static const struct command commands[] = {
    {"paths", "", "list paths: their status, since when, and why", command_paths, 0, 0,
     OPTION(NAME) | PATH_FILTERS | OPTION(UNHEARD)},
    {"show", "", "list sessions", command_show, 0, 0, FILTERS | OPTION(DETAIL)},
    {"watch", "", "print events as they happen", command_watch, 0, 0,
     FILTERS | PATH_FILTERS | OPTION(EVENT) | OPTION(PATHS) | OPTION(EXEC) | OPTION(TIMEOUT) |
         OPTION(SNAPSHOT) | OPTION(WAIT) | OPTION(COUNT)},
    {"history", "", "list outages, past and present", command_history, 0, 0,
     HISTORY_OPTIONS | OPTION(EVENTS)},
    {"incidents", "", "list outages that began together, and their cause", command_incidents, 0, 0,
     HISTORY_OPTIONS},
    {"report", "", "give availability by path or tag, or a web page", command_report, 0, 0,
     HISTORY_OPTIONS | OPTION(BY) | OPTION(CSV) | OPTION(HTML)},
    {"stats", "", "print counters, workers, ports and alarms", command_stats, 0, 0, 0},
    {"top", "", "a live view; q quits", command_top, 0, 0, 0},
    {"add", "FILE", "add the entries and keys in FILE, or - for stdin", command_add, 1, 1, 0},
    {"del", "NAME", "remove an entry or a key", command_del, 1, 1, 0},
    {"set", "NAME KEY=VALUE...", "change settings; += and -= change a list", command_set, 2,
     INT_MAX, 0},
    {"enable", "NAME", "bring an entry out of AdminDown", command_enable, 1, 1, 0},
    {"disable", "NAME", "put an entry in AdminDown", command_disable, 1, 1, 0},
    {"reload", "", "apply what changed in the configuration file", command_reload, 0, 0,
     OPTION(DRY_RUN)},
    {"restart", "", "start the installed treebeatd, and keep the sessions", command_restart, 0, 0,
     OPTION(FORCE)},
    {"config", "", "print the running configuration, without secrets", command_config, 0, 0,
     OPTION(DIFF)},
    {"poll", "NAME", "send a Poll, or call the roll of a head's tails", command_poll, 1, 1,
     OPTION(PEER)},
    {"ping", "NAME", "send LSP Ping", command_ping, 1, 1,
     OPTION(LABEL) | OPTION(COUNT) | OPTION(TIMEOUT) | OPTION(RESPONDER) | OPTION(JITTER)},
    {"capture", "FILE", "write BFD packets to a pcap (1000, or for 10s)", command_capture, 1, 1,
     OPTION(NAME) | OPTION(LABEL) | OPTION(COUNT) | OPTION(DURATION)},
    {"doctor", "", "check this host, and say how to mend it", command_doctor_or_loop, 0, 2,
     OPTION(DEVICE) | OPTION(CORE) | OPTION(ROOT) | OPTION(LOOP) | OPTION(TIMEOUT)},
    {"demo", "", "cut a link under 10,000 LSPs, and see it named", command_demo, 0, 0, 0},
};

static void print_overview(void)
{
    puts("Usage: treebeat [--run-dir DIR] COMMAND [OPTIONS]\n\nCommands:");
    for (size_t i = 0; i < TB_COUNT(commands); i++) {
        int width = printf("  %s %s", commands[i].name, commands[i].operands);
        printf("%*s%s\n", 25 - width, "", commands[i].summary);
    }
    puts("\nOptions:");
    options_print_help(0);
    puts("\n'treebeat COMMAND --help' lists a command's options.");
}

static void print_help(const struct command *command)
{
    printf("Usage: treebeat %s [OPTIONS]%s%s\n\n  %s\n\nOptions:\n", command->name,
           command->least > 0 ? " " : "", command->operands, command->summary);
    options_print_help(command->options);
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < TB_COUNT(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return &commands[i];
    }
    complain("unknown command '%s'; see 'treebeat --help'", name);
    return NULL;
}

static bool suits(const struct command *command, const struct options *options)
{
    for (unsigned id = 0; id < OPT_RUN_DIR; id++) {
        if ((options->given & ~command->options) >> id & 1) {
            complain("%s does not take --%s; see 'treebeat %s --help'", command->name,
                     option_name(id), command->name);
            return false;
        }
        /* The daemon does these commands for one value at a time. */
        if (command->least > 0 && (options->repeated & FILTERS) >> id & 1) {
            complain("%s takes --%s only once", command->name, option_name(id));
            return false;
        }
    }
    if (options->word_count < command->least)
        complain("%s needs %s", command->name, command->operands);
    else if (options->word_count > command->most)
        complain("unexpected '%s'; see 'treebeat %s --help'", options->words[command->most],
                 command->name);
    else
        return true;
    return false;
}

static const char *shift(struct options *options)
{
    options->word_count--;
    return *options->words++;
}

static enum status run(struct options *options)
{
    if (options->given & OPTION(VERSION)) {
        puts("treebeat " TB_VERSION);
        return STATUS_OK;
    }
    if (options->word_count > 0 && strcmp(options->words[0], "help") == 0) {
        shift(options);
        options->given |= OPTION(HELP);
    }
    bool wants_help = options->given & OPTION(HELP);
    if (options->word_count == 0 && wants_help) {
        print_overview();
        return STATUS_OK;
    }
    if (options->word_count == 0) {
        complain("no command given; see 'treebeat --help'");
        return STATUS_USAGE;
    }
    const struct command *command = find_command(shift(options));
    if (command != NULL && wants_help) {
        print_help(command);
        return STATUS_OK;
    }
    return command != NULL && suits(command, options) ? command->run(options) : STATUS_USAGE;
}

int main(int argc, char **argv)
{
    static struct options options;
    output_init();
    if (!options_parse(&options, argc, argv))
        return STATUS_USAGE;
    enum status status = run(&options);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        complain("cannot write the output: %s", strerror(errno));
        return STATUS_FAILED;
    }
    return status;
}
