/*
 * The fast path. A frame whose bytes are those of its session's last packet would pass the same
 * checks and change nothing, so only its arrival time is stored. Any other takes the full route.
 *
 * A burst goes through three passes, so that the cache misses of one overlap: find each frame's
 * directory cell, read the cells, compare.
 */
#include <emmintrin.h>

#include "wire/bytes.h"
#include "wire/checksum.h"
#include "worker/stages.h"

#define IMAGE_LEAST 32
#define SHAPE_FLAG 0x80 /* beside the size: the top label is the last, or the packet is IPv6 */
#define ETHERTYPE_AT 12

/* What the first bytes of a frame say about it, unchecked. */
struct glance {
    const uint8_t *image;
    uint32_t cell;
    uint8_t shape; /* 0: not for the fast path */
    uint8_t port;
};

static inline unsigned shape_size(unsigned shape)
{
    return shape & ~SHAPE_FLAG;
}

static uint32_t ip_cell(const struct tb_plane *plane, const uint8_t *ip, size_t size, bool ipv6)
{
    size_t destination_at = ipv6 ? 24 : 16, your_discr_at = ipv6 ? 56 : 36;
    if (size < your_discr_at + 4)
        return TB_NO_PATH;
    if (ipv6 ? ip[destination_at] != 0xff : ip[destination_at] >> 4 != 0xe)
        return tb_hint_cell(tb_get32(ip + your_discr_at));
    struct tb_addr group = tb_addr_from(ipv6 ? TB_IPV6 : TB_IPV4, ip + destination_at);
    return tb_directory_group_path(&plane->directory, &group);
}

static inline __attribute__((always_inline)) struct glance
glance_at(const struct tb_plane *plane, const uint8_t *port_of_vlan, const struct tb_frame *frame)
{
    const uint8_t *at = frame->data + ETHERTYPE_AT, *end = frame->data + frame->size;
    struct glance glance = {.port = port_of_vlan[frame->vlan % TB_VLAN_COUNT]};
    if (tb_unlikely(frame->size < ETHERTYPE_AT + 10 + IMAGE_LEAST)) {
        if (frame->vlan == 0)
            glance.port = port_of_vlan[tb_frame_vlan(frame->data, frame->size)];
        return glance;
    }

    unsigned type = tb_get16(at);
    if (tb_unlikely(type == TB_ETHER_VLAN || type == TB_ETHER_SERVICE_VLAN)) {
        glance.port = frame->vlan ? TB_NO_PORT : port_of_vlan[tb_get16(at + 2) % TB_VLAN_COUNT];
        at += 4;
        type = tb_get16(at);
    }
    unsigned flag;
    if (tb_likely(type == TB_ETHER_MPLS || type == TB_ETHER_MPLS_UPSTREAM)) {
        uint32_t entry = tb_get32(at + 2);
        glance.image = at + 6;
        glance.cell = entry >> 12;
        flag = entry >> 1 & SHAPE_FLAG;
    } else if (type == TB_ETHER_IPV4 || type == TB_ETHER_IPV6) {
        glance.image = at + 2;
        glance.cell = ip_cell(plane, glance.image, end - glance.image, type == TB_ETHER_IPV6);
        flag = type == TB_ETHER_IPV6 ? SHAPE_FLAG : 0;
    } else {
        return glance;
    }
    if (tb_likely(end - glance.image <= TB_IMAGE_MAX))
        glance.shape = flag | (end - glance.image);
    return glance;
}

static inline __m128i differ16(const uint8_t *a, const uint8_t *b)
{
    return _mm_xor_si128(_mm_loadu_si128((const __m128i *)a), _mm_loadu_si128((const __m128i *)b));
}

static inline bool is_zero(__m128i bits)
{
    return _mm_movemask_epi8(_mm_cmpeq_epi8(bits, _mm_setzero_si128())) == 0xffff;
}

/* Routers count up the IPv4 Identification, and the header checksum makes up for it. */
static bool only_ip_id_differs(const uint8_t *stored, const struct glance *glance)
{
    const uint8_t *image = glance->image;
    bool labelled = glance->cell < TB_LABEL_COUNT, flag = glance->shape & SHAPE_FLAG;
    if (labelled != flag || stored[0] != 0x45)
        return false;
    const __m128i kept = _mm_setr_epi16(-1, -1, 0, -1, -1, 0, -1, -1);
    return is_zero(_mm_and_si128(differ16(stored, image), kept)) &&
           tb_sum_is_valid(tb_sum(image, 20));
}

static inline __attribute__((always_inline)) bool
is_repeat(const struct tb_shard *shard, uint32_t slot, const struct glance *glance)
{
    const struct tb_hot *hot = &shard->hot[slot];
    if (tb_unlikely((hot->tally & TB_TALLY_SHAPE) != glance->shape))
        return false;

    const uint8_t *image = glance->image;
    unsigned size = shape_size(glance->shape);
    unsigned last = tb_min(size, TB_IMAGE_HOT) - 16, third = tb_min(last, 32);
    __m128i rest = _mm_or_si128(differ16(hot->image + 16, image + 16),
                                _mm_or_si128(differ16(hot->image + third, image + third),
                                             differ16(hot->image + last, image + last)));
    if (tb_unlikely(!is_zero(_mm_or_si128(rest, differ16(hot->image, image)))) &&
        !(is_zero(rest) && only_ip_id_differs(hot->image, glance)))
        return false;
    return tb_likely(size <= TB_IMAGE_HOT) ||
           memcmp(shard->slots[slot].image_rest, image + TB_IMAGE_HOT, size - TB_IMAGE_HOT) == 0;
}

/* A path may have several heads. */
static uint32_t repeat_further_on(const struct tb_worker *worker, tb_ref ref,
                                  const struct glance *glance)
{
    const struct tb_directory *directory = &worker->plane->directory;
    if (ref == 0 || tb_identity(directory, ref)->key.role != TB_ROLE_TAIL)
        return 0;
    while ((ref = tb_directory_next_tail(directory, ref)) != 0) {
        if (tb_ref_worker(ref) == worker->index &&
            is_repeat(&worker->shard, tb_ref_slot(ref), glance))
            return tb_ref_slot(ref);
    }
    return 0;
}

/* A repeat that ends a gap of a Detection Time is news: see tb_judge_gap. */
static bool ends_gap(const struct tb_worker *worker, uint32_t slot, uint64_t arrival_ns)
{
    uint64_t last_ns = worker->shard.hot[slot].last_rx_ns;
    uint64_t gap_ns = arrival_ns - tb_min(last_ns, arrival_ns);
    return gap_ns > worker->shortest_silence_ns &&
           gap_ns > worker->shard.slots[slot].armed_silence_us * TB_US;
}

/* Decides a frame's port. False, with the drop counted, if it is for none. */
static inline bool is_for_port(struct tb_worker *worker, const struct tb_frame *frame,
                               unsigned port)
{
    if (tb_unlikely(port == TB_NO_PORT)) {
        tb_drop(worker, TB_DROP_UNKNOWN_VLAN);
        return false;
    }
    const struct tb_plane_port *config = &worker->plane->ports[port];
    if (config->check_mac && frame->size >= sizeof(config->mac) && !(frame->data[0] & 1) &&
        memcmp(frame->data, &config->mac, sizeof(config->mac)) != 0) {
        tb_drop(worker, TB_DROP_OTHER_MAC);
        return false;
    }
    return true;
}

void tb_receive_burst(struct tb_worker *worker, unsigned device)
{
    const struct tb_plane *plane = worker->plane;
    const struct tb_burst *burst = &worker->burst;
    const uint8_t *port_of_vlan = plane->devices[device].port_of_vlan;
    struct tb_shard *shard = &worker->shard;
    const unsigned count = burst->count;
    const tb_ref own = tb_ref_make(worker->index, 0);
    static const tb_ref no_cell;
    struct glance glances[TB_BURST];
    const tb_ref *cells[TB_BURST];
    tb_ref refs[TB_BURST];

    for (unsigned i = 0; i < count; i++) {
        struct glance glance = glances[i] = glance_at(plane, port_of_vlan, &burst->frames[i]);
        cells[i] = glance.port != TB_NO_PORT && glance.shape != 0
                       ? &plane->directory.ports[glance.port].cells[glance.cell]
                       : &no_cell;
        __builtin_prefetch(cells[i]);
    }
    for (unsigned i = 0; i < count; i++) {
        refs[i] = TB_OBSERVE(*cells[i]);
        __builtin_prefetch(&shard->hot[tb_ref_slot(refs[i])], 1);
        if (tb_unlikely(shape_size(glances[i].shape) > TB_IMAGE_HOT))
            __builtin_prefetch(shard->slots[tb_ref_slot(refs[i])].image_rest);
    }

    unsigned repeats = 0;
    for (unsigned i = 0; i < count; i++) {
        const struct tb_frame *frame = &burst->frames[i];
        if (!is_for_port(worker, frame, glances[i].port))
            continue;
        uint64_t arrival_ns = burst->stamped ? burst->arrival_ns[i] : burst->now_ns;
        uint32_t slot = refs[i] ^ own;
        if (tb_unlikely(slot - 1 >= (1u << TB_SLOT_BITS) - 1 ||
                        !is_repeat(shard, slot, &glances[i])))
            slot = repeat_further_on(worker, refs[i], &glances[i]);
        if (tb_unlikely(slot == 0 || (burst->stamped && ends_gap(worker, slot, arrival_ns)))) {
            tb_demux_frame(worker, glances[i].port, frame, arrival_ns);
            continue;
        }

        struct tb_hot *hot = &shard->hot[slot];
        TB_POKE(hot->last_rx_ns, tb_max(hot->last_rx_ns, arrival_ns));
        TB_POKE(hot->tally, hot->tally + TB_TALLY_PACKET);
        repeats++;
        if (tb_unlikely(worker->capturing))
            tb_capture_received(worker, frame, arrival_ns, worker->identities[slot].entry,
                                glances[i].cell);
    }
    tb_count(&worker->public.stats.repeats, repeats);
    tb_count(&worker->public.stats.accepted, repeats);
    if (worker->arrival_count > 0)
        tb_deliver_arrivals(worker);
}

void tb_remember_frame(struct tb_worker *worker, const struct tb_arrival *arrival)
{
    const struct tb_plane *plane = worker->plane;
    const struct tb_received *received = &arrival->received;
    const struct tb_identity *identity = &worker->identities[arrival->slot];
    const uint8_t *port_of_vlan = plane->devices[plane->ports[received->port].device].port_of_vlan;
    struct glance glance = glance_at(plane, port_of_vlan, arrival->frame);

    /* The image leaves out the port and the top label, so the session's cell must imply them. */
    if (glance.shape == 0 || glance.port != identity->key.port ||
        glance.cell != tb_identity_cell(identity) || glance.cell == TB_NO_PATH ||
        received->packet.label_count > 1)
        return;

    struct tb_hot *hot = &worker->shard.hot[arrival->slot];
    unsigned size = shape_size(glance.shape);
    memcpy(hot->image, glance.image, tb_min(size, TB_IMAGE_HOT));
    if (size > TB_IMAGE_HOT)
        memcpy(worker->shard.slots[arrival->slot].image_rest, glance.image + TB_IMAGE_HOT,
               size - TB_IMAGE_HOT);
    TB_POKE(hot->tally, (hot->tally & ~TB_TALLY_SHAPE) | glance.shape);
}
