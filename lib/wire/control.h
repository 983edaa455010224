/* The BFD Control packet (RFC 5880 §4.1). */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "wire/bytes.h"
#include "wire/drop.h"

#define TB_CONTROL_SIZE 24
#define TB_CONTROL_MAX 52 /* with a SHA1 section, the longest */

enum tb_bfd_state {
    TB_ADMIN_DOWN = 0,
    TB_DOWN = 1,
    TB_INIT = 2,
    TB_UP = 3,
};

enum tb_bfd_diag {
    TB_DIAG_NONE = 0,
    TB_DIAG_CONTROL_EXPIRY = 1,
    TB_DIAG_ECHO_FAILED = 2,
    TB_DIAG_NEIGHBOR_DOWN = 3,
    TB_DIAG_FORWARDING_RESET = 4,
    TB_DIAG_PATH_DOWN = 5,
    TB_DIAG_CONCATENATED_PATH_DOWN = 6,
    TB_DIAG_ADMIN_DOWN = 7,
    TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN = 8,
};

enum tb_bfd_flag {
    TB_FLAG_POLL = 0x20,
    TB_FLAG_FINAL = 0x10,
    TB_FLAG_INDEPENDENT = 0x08,
    TB_FLAG_AUTH = 0x04,
    TB_FLAG_DEMAND = 0x02,
    TB_FLAG_MULTIPOINT = 0x01,
};

/* Has no padding, so two packets compare as memory. */
struct tb_bfd_control {
    uint8_t diag;
    uint8_t state;
    uint8_t flags;
    uint8_t detect_mult;
    uint32_t my_discr;
    uint32_t your_discr;
    uint32_t desired_min_tx_us;
    uint32_t required_min_rx_us;
    uint32_t required_min_echo_rx_us;
};

/*
 * Makes the checks of RFC 8562 §5.13.1 and §5.13.2 that need no session, in their order: version,
 * Length twice, Detect Mult, My Discriminator, then Your Discriminator against M and State.
 */
enum tb_drop tb_control_parse(const uint8_t *bytes, size_t size, struct tb_bfd_control *control);

/* Writes the 24 mandatory bytes, with Length 24. */
void tb_control_write(const struct tb_bfd_control *control, uint8_t *bytes);

/* IANA's names. Inline, because libtreebeat gives them too and links none of this folder. */
static inline const char *tb_bfd_state_name(unsigned state)
{
    static const char *const names[] = {"admin-down", "down", "init", "up"};
    return state < TB_COUNT(names) ? names[state] : "unknown";
}

static inline const char *tb_bfd_diag_name(unsigned diag)
{
    static const char *const names[] = {
        "none",
        "control-expiry",
        "echo-failed",
        "neighbor-down",
        "forwarding-reset",
        "path-down",
        "concatenated-path-down",
        "admin-down",
        "reverse-concatenated-path-down",
        "mis-connectivity-defect",
    };
    return diag < TB_COUNT(names) ? names[diag] : "reserved";
}
