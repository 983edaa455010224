/* From what bfdd wants to an entry that the engine can run. */
#pragma once

#include <ifaddrs.h>

#include "config/config.h"
#include "frr/message.h"

/* It has a local address, but no interface. */
static inline bool tb_frr_hides_interface(const struct tb_frr_wish *wish)
{
    return wish->interface[0] == '\0' && wish->local.family != TB_FAMILY_NONE;
}

/*
 * A peer without a name or a discriminator, held once; or NULL, and why it cannot run. `kernel`
 * lists the kernel's addresses, and may be NULL.
 */
struct tb_entry *tb_frr_place(const struct tb_config *config, const struct ifaddrs *kernel,
                              const struct tb_frr_wish *wish, struct tb_error *error);

/* Whether two of bfdd's sessions, placed with one peer on one port, surely watch the same thing. */
bool tb_frr_may_share(const struct tb_frr_wish *a, const struct tb_frr_wish *b);
