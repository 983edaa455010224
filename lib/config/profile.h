/* Driver profiles: the YAML files of drivers-cfg. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "port/spec.h"

/*
 * Sets `spec->profile`, before DPDK starts. `name_or_path` is the name of a shipped profile, a
 * file (it has a slash or ends in .yaml), or empty to choose by the device's driver; a driver that
 * no profile claims gets plain defaults. Shipped profiles are found from the running executable.
 */
bool tb_profile_attach(struct tb_device_spec *spec, const char *name_or_path,
                       struct tb_error *error);
/* Frees what was attached, if anything. An open device keeps a copy of its own. */
void tb_profile_free(struct tb_device_spec *spec);

struct tb_config;

/* Whether every profile that the configuration names can be read. */
bool tb_profiles_check(const struct tb_config *config, struct tb_error *error);
