/* ARP and Neighbor Discovery for the addresses of our tails and peers. */
#pragma once

#include "stage.h"
#include "wire/packet.h"

/* Asks for the device's MAC address. */
void gen_neighbor_solicit(struct gen_stage *stage);

/* Answers a request for one of our addresses. Returns whether the frame came from the device. */
bool gen_neighbor_answer(struct gen_stage *stage, const struct tb_frame *frame,
                         const struct tb_packet *packet);
