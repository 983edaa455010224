/*
 * Enough of an IP host to live on a link: ARP, Neighbor Discovery, ping, and group membership.
 * It belongs to the control thread, reads no clock, and limits the rate of all that it sends.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "config/model.h"
#include "wire/packet.h"

#define TB_NO_NEIGHBOR 0

struct tb_host_port {
    const struct tb_port_config *config; /* outlives the host */
    struct tb_mac mac;
    bool kernel_answers; /* through a tap, so we answer no ARP, solicitation or ping */
};

struct tb_host_options {
    const struct tb_host_port *ports;
    unsigned port_count;
    /*
     * For workers: the cell of each held neighbour has its MAC address in its first six bytes, or
     * is 0 until that is known. Stored atomically. Cell 0 is not used, and low cells go first.
     */
    uint64_t *cells;
    uint32_t cell_count;
    /* Sends a finished frame. False if there is no room now: the host tries again later. */
    bool (*send)(void *context, unsigned port, const uint8_t *frame, size_t size);
    void *context;
    uint64_t seed;
};

struct tb_host;

struct tb_host *tb_host_create(const struct tb_host_options *options);
void tb_host_destroy(struct tb_host *host);

/*
 * Keeps a neighbour resolved, and returns its cell; TB_NO_NEIGHBOR if there is no room. `hint`, if
 * given, fills an empty cell until ARP or ND says otherwise. Holds are counted.
 */
uint32_t tb_host_hold(struct tb_host *host, unsigned port, const struct tb_addr *address,
                      const struct tb_mac *hint, uint64_t now_ns);
void tb_host_release(struct tb_host *host, uint32_t cell);
/* The MAC address of a configured or resolved neighbour, without asking anyone. */
bool tb_host_find(const struct tb_host *host, unsigned port, const struct tb_addr *address,
                  struct tb_mac *mac);
/* Of the cells from 1 on, in turn: false after the last. `*mac` is zero unless one is known. */
bool tb_host_neighbor_at(const struct tb_host *host, uint32_t cell, unsigned *port,
                         struct tb_addr *address, struct tb_mac *mac);
/* A session through this neighbour went Down: ask again, in case its MAC address changed. */
void tb_host_doubt(struct tb_host *host, uint32_t cell, uint64_t now_ns);

/*
 * Membership is counted too. The join is source-specific if `sources` has some of the group's
 * family and all of those are host addresses. Joins of one group add their sources up until the
 * last leaves.
 */
bool tb_host_join(struct tb_host *host, unsigned port, const struct tb_addr *group,
                  const struct tb_prefix *sources, uint32_t source_count, uint64_t now_ns);
void tb_host_leave(struct tb_host *host, unsigned port, const struct tb_addr *group,
                   uint64_t now_ns);

/*
 * When a link comes up, the port announces its addresses and groups, and resolves afresh. Links
 * start as up.
 */
void tb_host_set_link(struct tb_host *host, unsigned port, bool up, uint64_t now_ns);

/* The port announces its new address, and keeps the link-local one that it has. */
void tb_host_set_mac(struct tb_host *host, unsigned port, struct tb_mac mac);

/* While it is on, ARP and solicitations are answered although the kernel should. */
void tb_host_stand_in(struct tb_host *host, unsigned port, bool on);

/* Takes a TB_PACKET_HOST frame, and says why if it was of no use. */
enum tb_drop tb_host_receive(struct tb_host *host, unsigned port, const uint8_t *frame,
                             const struct tb_packet *packet, uint64_t now_ns);

/* Does a bounded amount of what is due. Cheap when nothing is. Call it every 10 ms or sooner. */
void tb_host_run(struct tb_host *host, uint64_t now_ns);
