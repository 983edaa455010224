/* A worker's queue on a Linux interface: a packet socket with a receive ring, and one to send. */
#pragma once

#include "port/queue.h"

struct tb_packet_queue {
    struct tb_queue queue; /* first, so that it leads here; its depth is the ring's */
    int rx_socket, tx_socket;
    uint8_t *ring;
    uint32_t slot_size;
    uint32_t first_held, held_count; /* the slots of the last burst */
    uint8_t lent[TB_BURST][TB_FRAME_USUAL];
    uint8_t long_frames[TB_BURST][TB_FRAME_MAX]; /* backed only as far as they are used */
};

/* Fills in the calls. */
void tb_packet_queue_init(struct tb_packet_queue *queue);
