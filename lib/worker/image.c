#include "worker/image.h"

#include "wire/udp.h"
#include "worker/vlan.h"

uint32_t tb_group_cell(const struct tb_plane *plane, const uint8_t *group, bool ipv6)
{
    struct tb_addr address = tb_addr_from(ipv6 ? TB_IPV6 : TB_IPV4, group);
    return tb_directory_group_path(&plane->directory, &address);
}

struct tb_glance tb_glance_again(const struct tb_plane *plane, unsigned device,
                                 const struct tb_frame *frame)
{
    size_t tags_size = 0;
    unsigned port = tb_port_of_frame(&plane->devices[device], frame, &tags_size);
    struct tb_frame untagged = {.data = frame->data + tags_size, .size = frame->size - tags_size};
    struct tb_glance glance = tb_glance(plane, plane->devices[device].port_of_vlan, &untagged);
    glance.port = port;
    return glance;
}

/* A bit for each of the first `size` bytes that differs from the image in the hot line. */
static inline uint64_t differences(const struct tb_hot *hot, const uint8_t *image, size_t size)
{
    uint64_t bits = 0;
    const size_t starts[] = {0, 16, size - 32, size - 16};
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; i++) {
        __m128i same = _mm_cmpeq_epi8(tb_differ(hot->image, image, starts[i]), _mm_setzero_si128());
        bits |= (uint64_t)(_mm_movemask_epi8(same) ^ 0xffff) << starts[i];
    }
    return bits;
}

/* Routers count up the IPv4 Identification, and the header checksum makes up for it. */
static inline bool only_ip_id_differs(uint64_t bits, const struct tb_glance *glance)
{
    const uint64_t id_and_checksum = 3u << 4 | 3u << 10;
    bool labelled = glance->cell < TB_LABEL_COUNT, flag = glance->shape & TB_SHAPE_FLAG;
    return !(bits & ~id_and_checksum) && labelled == flag && glance->image[0] == 0x45 &&
           tb_sum_is_valid(tb_sum(glance->image, TB_IPV4_SIZE));
}

static inline bool has_udp_checksum(const struct tb_worker *worker, const struct tb_glance *glance,
                                    size_t packet_at)
{
    bool ipv6 = packet_at > TB_IPV6_SIZE;
    const uint8_t *udp = glance->image + packet_at - TB_UDP_SIZE;
    return tb_udp_check(glance->image + (ipv6 ? 8 : 12), ipv6, udp, tb_get16(udp + 4),
                        worker->plane->ports[glance->port].parse_options) == TB_ACCEPT;
}

static inline bool matches(const struct tb_worker *worker, uint32_t slot,
                           const struct tb_glance *glance)
{
    const struct tb_hot *hot = &worker->shard.hot[slot];
    bool is_signed = hot->tally & TB_SHAPE_SIGNED;
    if ((hot->tally & TB_TALLY_SHAPE & ~TB_SHAPE_SIGNED) != glance->shape)
        return false;

    size_t packet_at = tb_signed_offset(hot->image);
    size_t size = is_signed ? packet_at + TB_CONTROL_SIZE : glance->shape & TB_SHAPE_SIZE;
    uint64_t bits = differences(hot, glance->image, tb_min(size, TB_IMAGE_HOT));
    if (is_signed)
        bits &= ~(UINT64_C(3) << (packet_at - 2)); /* the UDP checksum */
    if (bits != 0 && !only_ip_id_differs(bits, glance))
        return false;
    if (size > TB_IMAGE_HOT && memcmp(worker->shard.slots[slot].image_rest,
                                      glance->image + TB_IMAGE_HOT, size - TB_IMAGE_HOT) != 0)
        return false;
    return !is_signed || has_udp_checksum(worker, glance, packet_at);
}

uint32_t tb_match_image(const struct tb_worker *worker, tb_ref ref, const struct tb_glance *glance)
{
    const struct tb_directory *directory = &worker->plane->directory;
    while (ref != 0) {
        if (tb_ref_worker(ref) == worker->index && matches(worker, tb_ref_slot(ref), glance))
            return tb_ref_slot(ref);
        if (tb_identity(directory, ref)->key.role != TB_ROLE_TAIL)
            break;
        ref = tb_directory_next_tail(directory, ref);
    }
    return 0;
}

void tb_keep_image(struct tb_worker *worker, const struct tb_arrival *arrival, bool is_signed)
{
    const struct tb_plane *plane = worker->plane;
    const struct tb_packet *packet = &arrival->received.packet;
    const struct tb_identity *identity = &worker->identities[arrival->slot];
    struct tb_slot *slot = &worker->shard.slots[arrival->slot];
    unsigned device = plane->ports[arrival->received.port].device;
    struct tb_glance glance = tb_glance(plane, plane->devices[device].port_of_vlan, arrival->frame);
    if (tb_unlikely(glance.port == TB_NO_PORT))
        glance = tb_glance_again(plane, device, arrival->frame);

    /* The image leaves out the port and the top label, so the session's cell must imply them. */
    if (glance.shape == TB_SHAPE_NONE || glance.port != identity->key.port ||
        glance.cell != tb_identity_cell(identity) || glance.cell == TB_NO_PATH ||
        packet->label_count > 1)
        return;

    size_t size = glance.shape & TB_SHAPE_SIZE;
    if (is_signed) {
        /* Only where a plain IP header comes first. */
        size_t packet_at = tb_signed_offset(glance.image);
        if (packet->channel != 0 || glance.image != arrival->frame->data + packet->network_offset ||
            packet->payload_offset != packet->network_offset + packet_at)
            return;
        size = packet_at + TB_CONTROL_SIZE;
    }
    if (size > TB_IMAGE_MAX || !tb_bfd_is_repeat(&slot->bfd, &packet->control))
        return;

    struct tb_hot *hot = &worker->shard.hot[arrival->slot];
    memcpy(hot->image, glance.image, tb_min(size, TB_IMAGE_HOT));
    if (size > TB_IMAGE_HOT)
        memcpy(slot->image_rest, glance.image + TB_IMAGE_HOT, size - TB_IMAGE_HOT);
    TB_POKE(hot->tally,
            (hot->tally & ~TB_TALLY_SHAPE) | glance.shape | (is_signed ? TB_SHAPE_SIGNED : 0));
}
