#include <stdio.h>

#include "config/config.h"
#include "config/profile.h"
#include "daemon.h"
#include "replay.h"

static bool check(const struct options *options, struct tb_error *error)
{
    struct tb_config *config = tb_config_load(options->config_path, error);
    if (!config)
        return false;

    const char *warning;
    for (unsigned i = 0; (warning = tb_config_warning(config, i)); i++)
        fprintf(stderr, "treebeatd: warning: %s\n", warning);

    bool valid = tb_profiles_check(config, error);
    if (valid)
        printf("%s is valid: %u port%s, %u entr%s\n", options->config_path, config->port_count,
               config->port_count == 1 ? "" : "s", config->entry_count,
               config->entry_count == 1 ? "y" : "ies");
    tb_config_free(config);
    return valid;
}

int main(int argc, char **argv)
{
    struct options options;
    struct tb_error error;
    if (options_parse(argc, argv, &options, &error) &&
        (options.check         ? check
         : options.replay_path ? replay_run
                               : daemon_run)(&options, &error))
        return 0;
    fprintf(stderr, "treebeatd: %s\n", error.text);
    return error.usage ? 2 : 1;
}
