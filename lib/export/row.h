/* A session and a path as the shared memory holds them. Part of the versioned layout. */
#pragma once

#include <stdint.h>

#include "wire/addr.h"

#define TB_NAME_SIZE 64 /* UTF-8, with its terminator */
#define TB_NO_LABEL UINT32_MAX

enum tb_row_flag {
    TB_ROW_SUSPECT = 1, /* the last Down may have been this host's doing */
    TB_ROW_DEMAND = 2,  /* Demand mode is active on this side */
    TB_ROW_REMOTE_DEMAND = 4,
    TB_ROW_REMOTE_INDEPENDENT = 8, /* the C bit */
    TB_ROW_AUTHENTICATED = 16,
    TB_ROW_MULTIHOP = 32,
};

/* Times are microseconds since the Unix epoch; 0 is never. */
struct tb_row {
    uint64_t detection_time_us;
    uint64_t last_rx_us;
    uint64_t last_down_us;
    uint64_t rx_packets, tx_packets;
    uint32_t name; /* an index; see tb_export_set_name */
    uint32_t label;
    uint32_t local_discr, remote_discr;
    uint32_t flaps;
    uint32_t configured_tx_us, configured_rx_us;
    uint32_t remote_tx_us, remote_rx_us;
    uint32_t tx_interval_us, rx_interval_us, echo_interval_us; /* negotiated */
    struct tb_addr group, peer;
    uint8_t role;        /* enum tb_role */
    uint8_t tail_status; /* enum tb_tail_status, for a client */
    uint8_t state, remote_state;
    uint8_t diag, remote_diag, last_down_diag;
    uint8_t multiplier, remote_multiplier;
    uint8_t port, worker;
    uint8_t flags;
    uint8_t why; /* enum tb_why */
};

#define TB_PATH_NAME_SIZE 96

struct tb_path_row {
    uint64_t since_us;
    uint32_t name; /* its entry's index; 0: the row is free */
    uint32_t label;
    uint32_t detection_time_us; /* when it was last up; at most UINT32_MAX */
    uint32_t text;              /* the unit at which its tb_path_words starts; 0: it has none */
    uint8_t port;
    uint8_t status; /* enum tb_path_status */
    uint8_t diag, why;
    uint8_t flags;        /* enum tb_path_info_flag */
    uint8_t marks, waits; /* the writer's own */
    uint8_t reserved;
};

#define TB_PATH_TEXT_SIZE_MAX 4096

/* What does not fit a row. Only the first `size` bytes are stored. */
struct tb_path_words {
    uint32_t former_label; /* that it hears too, until its own carries its head */
    uint16_t size;
    struct tb_addr group;
    /* Terminated: its name, its partner's, and then each tag's key and value. */
    char strings[TB_PATH_TEXT_SIZE_MAX - 23];
};
