#include "options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "Usage: treebeatd -c FILE [--run-dir DIR] [--state-dir DIR] [-- EAL ARGS]\n"
    "       treebeatd -c FILE --check\n"
    "       treebeatd [-c FILE] --replay CAPTURE [--json] [--paths] [--write OUT.pcap]\n"
    "                 [--state-dir DIR]\n"
    "\n"
    "  -c, --config FILE   the configuration\n"
    "      --run-dir DIR   where the control socket and the shared memory go\n"
    "      --state-dir DIR where what outlasts the daemon goes; by default, there too\n"
    "                      (with --replay: write the capture's history there)\n"
    "      --check         validate the configuration, touching no device\n"
    "      --replay FILE   run a pcap or pcapng capture through the engine and print the events\n"
    "      --json          print them as JSON\n"
    "      --paths         print those of paths, not of sessions\n"
    "      --write FILE    write what the engine would have sent, as a pcap\n"
    "  -h, --help          this text\n"
    "      --version\n";

static const struct option known[] = {
    {"config", required_argument, NULL, 'c'},
    {"run-dir", required_argument, NULL, 'd'},
    {"state-dir", required_argument, NULL, 's'},
    {"paths", no_argument, NULL, 'p'},
    {"check", no_argument, NULL, 'k'},
    {"replay", required_argument, NULL, 'r'},
    {"json", no_argument, NULL, 'j'},
    {"write", required_argument, NULL, 'w'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},
    {0},
};

static bool check_combination(const struct options *options, struct tb_error *error)
{
    if (!options->config_path && !options->replay_path)
        return tb_refuse(error, "a configuration is needed: -c FILE (see --help)");
    if (options->check && options->replay_path)
        return tb_refuse(error, "--check and --replay cannot go together");
    if (!options->replay_path && (options->json || options->paths || options->write_path))
        return tb_refuse(error, "%s needs --replay",
                         options->json    ? "--json"
                         : options->paths ? "--paths"
                                          : "--write");
    return true;
}

bool options_parse(int argc, char **argv, struct options *options, struct tb_error *error)
{
    *options = (struct options){.words = argv};
    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, "+:c:h", known, NULL)) != -1;) {
        switch (option) {
        case 'c':
            options->config_path = optarg;
            break;
        case 'd':
            options->run_dir = optarg;
            break;
        case 's':
            options->state_dir = optarg;
            break;
        case 'p':
            options->paths = true;
            break;
        case 'k':
            options->check = true;
            break;
        case 'r':
            options->replay_path = optarg;
            break;
        case 'j':
            options->json = true;
            break;
        case 'w':
            options->write_path = optarg;
            break;
        case 'h':
        case 'v':
            fputs(option == 'h' ? usage : "treebeatd " TB_VERSION "\n", stdout);
            exit(EXIT_SUCCESS);
        case ':':
            return tb_refuse(error, "%s needs a value", argv[optind - 1]);
        default:
            return tb_refuse(error, "unknown option %s (see --help)", argv[optind - 1]);
        }
    }
    if (optind < argc && strcmp(argv[optind - 1], "--") != 0)
        return tb_refuse(error, "unexpected argument %s; EAL arguments go after --", argv[optind]);
    options->eal_count = argc - optind;
    options->eal = argv + optind;
    return check_combination(options, error);
}
