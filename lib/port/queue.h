/*
 * What a worker sees of a device: one receive and one transmit queue, used by that thread alone.
 * Devices, replay and tests each implement it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/drop.h"

#define TB_BURST 64
#define TB_MTU_MAX 9216
#define TB_LINK_OVERHEAD 64 /* beyond the MTU: Ethernet, tags, and labels that it leaves out */
#define TB_FRAME_MAX (TB_MTU_MAX + TB_LINK_OVERHEAD)
#define TB_FRAME_USUAL 1536 /* longer frames take ways of their own, and so burden no others */

struct tb_frame {
    const uint8_t *data;
    uint32_t size;
    uint16_t vlan;    /* the id in a tag that the device stripped; else 0 */
    bool service_tag; /* that tag was 802.1ad's */
    bool cut;         /* it was longer than `size`, and we could not take the rest */
};

struct tb_burst {
    unsigned count;
    bool drained;    /* nothing that arrived before the call is left in the queue */
    bool lost;       /* the device may be losing packets, as when it has no buffers */
    bool stamped;    /* `arrival_ns` is filled, from the device's clock; none is after `now_ns` */
    uint64_t now_ns; /* read after the frames were */
    struct tb_frame frames[TB_BURST];
    uint64_t arrival_ns[TB_BURST];
};

struct tb_queue {
    /* The frames stay valid until the next call. */
    void (*receive)(struct tb_queue *queue, struct tb_burst *burst);
    /* Lends up to TB_BURST buffers of TB_FRAME_USUAL bytes, and returns how many. */
    unsigned (*reserve)(struct tb_queue *queue, uint8_t **buffers, unsigned count);
    /*
     * Sends the first `count` lent buffers and takes all of them back. Returns how many the device
     * accepted; the rest are dropped.
     */
    unsigned (*send)(struct tb_queue *queue, const uint16_t *sizes, unsigned count);
    uint32_t depth;  /* the most frames that can wait to be received */
    bool tells_full; /* `lost` is set whenever that many do, so a long backlog alone is no loss */
    /* Sends a copy of a frame above TB_FRAME_USUAL, while no buffer is lent. NULL if it cannot. */
    enum tb_drop (*send_long)(struct tb_queue *queue, const uint8_t *frame, size_t size);
};
