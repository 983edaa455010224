/*
 * A frame's VLAN tags choose its port. Frames are built with 802.1Q tags, and get their port's own
 * types as they leave, so that a port can follow its link without a word to any session.
 */
#pragma once

#include "worker/stages.h"

static inline uint16_t tb_stripped_type(const struct tb_frame *frame)
{
    return frame->service_tag ? TB_ETHER_SERVICE_VLAN : TB_ETHER_VLAN;
}

/* Writes the frame's addresses, and then a tag that the device stripped. Returns the tag's size. */
size_t tb_restore_tag(uint8_t *to, const struct tb_frame *frame);

/* TB_NO_PORT if the frame is for none. `*tags_size` is what the tags take in it. */
unsigned tb_port_of_frame(const struct tb_plane_device *device, const struct tb_frame *frame,
                          size_t *tags_size);

/* Takes the port's tag types from a frame that was of use, if it was meant for this very port. */
void tb_hear_tag_types(struct tb_plane *plane, unsigned port, const struct tb_frame *frame,
                       const struct tb_packet *packet);

/* For a frame to send. It changes nothing unless the device has `retypes`. */
void tb_give_tag_types(const struct tb_plane *plane, unsigned device, uint8_t *frame, size_t size);
