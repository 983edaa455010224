/* The command line. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

struct options {
    const char *config_path;
    const char *run_dir, *state_dir;
    const char *replay_path, *write_path;
    bool check, json, paths;
    int eal_count;
    char **eal;
    char **words; /* all of it, for a restart */
};

/* --help and --version print and exit. */
bool options_parse(int argc, char **argv, struct options *options, struct tb_error *error);
