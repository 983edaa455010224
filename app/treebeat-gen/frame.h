/* Frames stamped from one template, with incremental checksums. */
#pragma once

#include "options.h"
#include "wire/control.h"

#define GEN_FRAME_MAX 192

/* Offsets are from the start of the frame; 0 says that it has no such field to fill. */
struct gen_template {
    uint8_t bytes[GEN_FRAME_MAX];
    uint64_t ip_sum, udp_sum; /* of the fields that all sessions share */
    uint32_t size, payload_size;
    uint32_t payload_offset, udp_offset, ip_checksum_offset;
    uint32_t label_offset, first_label_entry;
    uint32_t address_offset, first_address; /* the last 32 bits of the one that counts up */
    uint32_t first_mac, mac_mask;           /* the bits of the destination MAC that count up */
    uint32_t paths;                         /* labels and addresses start again after so many */
};

/* A BFD packet on its way out. */
struct gen_packet {
    uint8_t payload[56];
    uint32_t index; /* the session's */
    uint32_t sequence;
};

/* `encap` is that of the options, with the MAC addresses known by now. */
void gen_template_init(struct gen_template *model, const struct gen_options *options,
                       const struct tb_encap *encap);

/* Each of `frames` has room for GEN_FRAME_MAX bytes. */
void gen_template_stamp(const struct gen_template *model, const struct gen_packet *packets,
                        uint8_t *const *frames, unsigned count);
