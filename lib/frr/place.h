/* From what bfdd wants to an entry that the engine can run. */
#pragma once

#include "config/config.h"
#include "frr/message.h"

/* A peer without a name or a discriminator, held once; or NULL, and why it cannot run. */
struct tb_entry *tb_frr_place(const struct tb_config *config, const struct tb_frr_wish *wish,
                              struct tb_error *error);
