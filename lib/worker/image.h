/*
 * A session's image is its last frame from below the top label, or below the Ethernet header. A
 * frame with the same bytes would pass the same checks and change nothing, so it needs none.
 *
 * A signed packet differs each time. Its image ends with the mandatory part of the BFD packet, and
 * its UDP checksum, digest and sequence number are checked as ever.
 */
#pragma once

#include <smmintrin.h>

#include "wire/bytes.h"
#include "wire/layout.h"
#include "worker/stages.h"

/* An image's shape is the size of the frame from there on, with these. */
#define TB_SHAPE_SIZE 0x7fu
#define TB_SHAPE_SIGNED 0x80u
#define TB_SHAPE_FLAG TB_LABEL_BOTTOM /* the top label is the last, or the packet is IPv6 */
#define TB_SHAPE_NONE UINT32_MAX      /* of a frame that is not for the fast path */
#define TB_IMAGE_LEAST 32u

/* What the first bytes of a frame say about it, unchecked. */
struct tb_glance {
    const uint8_t *image;
    uint32_t cell;
    uint32_t shape;
    uint32_t port; /* TB_NO_PORT also if it takes tb_glance_again to tell */
};

uint32_t tb_group_cell(const struct tb_plane *plane, const uint8_t *group, bool ipv6);

static inline __attribute__((always_inline)) uint32_t
tb_ip_cell(const struct tb_plane *plane, const uint8_t *ip, size_t size, bool ipv6)
{
    size_t destination_at = ipv6 ? 24 : 16, your_discr_at = ipv6 ? 56 : 36;
    if (tb_unlikely(size < your_discr_at + 4))
        return TB_NO_PATH;
    if (ipv6 ? ip[destination_at] != 0xff : ip[destination_at] >> 4 != 0xe)
        return tb_hint_cell(tb_get32(ip + your_discr_at));
    return tb_group_cell(plane, ip + destination_at, ipv6);
}

static inline __attribute__((always_inline)) struct tb_glance
tb_glance(const struct tb_plane *plane, const uint8_t *port_of_vlan, const struct tb_frame *frame)
{
    struct tb_glance glance = {frame->data + TB_ETHER_SIZE, TB_NO_PATH, TB_SHAPE_NONE,
                               port_of_vlan[frame->vlan]};
    uint32_t size = frame->size - TB_ETHER_SIZE, flag = 0;
    if (tb_unlikely(frame->size < TB_ETHER_SIZE + TB_VLAN_SIZE + TB_LABEL_SIZE + TB_IMAGE_LEAST)) {
        glance.port = TB_NO_PORT;
        return glance;
    }

    unsigned type = tb_get16(glance.image - 2);
    if (tb_unlikely(type - TB_ETHER_MPLS > 1) &&
        (type == TB_ETHER_VLAN || type == TB_ETHER_SERVICE_VLAN)) {
        glance.port =
            frame->vlan ? TB_NO_PORT : port_of_vlan[tb_get16(glance.image) % TB_VLAN_COUNT];
        glance.image += TB_VLAN_SIZE;
        size -= TB_VLAN_SIZE;
        type = tb_get16(glance.image - 2);
    }
    if (tb_likely(type - TB_ETHER_MPLS <= 1)) {
        uint32_t entry = tb_get32(glance.image);
        glance.image += TB_LABEL_SIZE;
        size -= TB_LABEL_SIZE;
        glance.cell = entry >> 12;
        flag = entry & TB_LABEL_BOTTOM;
    } else if (type == TB_ETHER_IPV4) {
        glance.cell = tb_ip_cell(plane, glance.image, size, false);
    } else if (type == TB_ETHER_IPV6) {
        glance.cell = tb_ip_cell(plane, glance.image, size, true);
        flag = TB_SHAPE_FLAG;
    } else {
        glance.port = TB_NO_PORT;
    }
    if (tb_likely(size <= TB_SHAPE_SIZE))
        glance.shape = flag | size;
    return glance;
}

/* For any frame, such as one with two VLAN tags. */
struct tb_glance tb_glance_again(const struct tb_plane *plane, unsigned device,
                                 const struct tb_frame *frame);

static inline __m128i tb_differ(const uint8_t *a, const uint8_t *b, size_t at)
{
    return _mm_xor_si128(_mm_loadu_si128((const __m128i *)(a + at)),
                         _mm_loadu_si128((const __m128i *)(b + at)));
}

/* `size` is from TB_IMAGE_LEAST to TB_IMAGE_HOT. Overlapping loads cover it without a branch. */
static inline bool tb_hot_equals(const struct tb_hot *hot, const uint8_t *image, size_t size)
{
    __m128i bits = _mm_or_si128(
        _mm_or_si128(tb_differ(hot->image, image, 0), tb_differ(hot->image, image, 16)),
        _mm_or_si128(tb_differ(hot->image, image, size - 32),
                     tb_differ(hot->image, image, size - 16)));
    return _mm_testz_si128(bits, bits);
}

/*
 * For a frame that tb_hot_equals did not settle: the session of this worker, in its cell or further
 * down the path's chain, whose image it matches. 0 if there is none.
 */
uint32_t tb_match_image(const struct tb_worker *worker, tb_ref ref, const struct tb_glance *glance);

/* Where the BFD packet starts in a signed image. */
static inline size_t tb_signed_offset(const uint8_t *image)
{
    return (image[0] >> 4 == 6 ? TB_IPV6_SIZE : TB_IPV4_SIZE) + TB_UDP_SIZE;
}

/* Keeps the frame that a session has just accepted, if the fast path could lead back to it. */
void tb_keep_image(struct tb_worker *worker, const struct tb_arrival *arrival, bool is_signed);
