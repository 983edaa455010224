/*
 * The fast path: a frame that matches its session's image only has its arrival time stored. Any
 * other takes the full route.
 *
 * A burst goes through three passes, so that the cache misses of each overlap: find every frame's
 * directory cell, read the cells, compare.
 */
#include "worker/image.h"

#define OTHER_MAC (TB_NO_PORT + 1) /* in place of a port */

/* Packets that match their image, and have yet to be authenticated together. */
struct signed_repeats {
    unsigned count;
    uint32_t slots[TB_BURST];
    uint8_t frames[TB_BURST];
    struct tb_auth_check checks[TB_BURST];
};

static inline uint64_t arrival_of(const struct tb_burst *burst, unsigned index)
{
    return burst->stamped ? burst->arrival_ns[index] : burst->now_ns;
}

static inline void note_arrival(struct tb_hot *hot, uint64_t arrival_ns)
{
    TB_POKE(hot->last_rx_ns, tb_max(hot->last_rx_ns, arrival_ns));
    TB_POKE(hot->tally, hot->tally + TB_TALLY_PACKET);
}

/* A repeat that ends a gap of a Detection Time is news: see tb_judge_gap. */
static inline bool ends_gap(const struct tb_worker *worker, uint32_t slot, uint64_t arrival_ns)
{
    uint64_t last_ns = worker->shard.hot[slot].last_rx_ns;
    uint64_t gap_ns = arrival_ns - tb_min(last_ns, arrival_ns);
    return gap_ns > worker->shortest_silence_ns &&
           gap_ns > worker->shard.slots[slot].armed_silence_us * TB_US;
}

static inline bool is_for_another(const struct tb_plane_port *port, const struct tb_frame *frame)
{
    if (frame->size < sizeof(struct tb_mac) || (frame->data[0] & 1))
        return false;
    struct tb_mac own = tb_port_mac(port);
    return memcmp(frame->data, &own, sizeof(own)) != 0;
}

/* For a frame whose port the first pass left open. Returns what its cell holds. */
static __attribute__((noinline)) tb_ref place_late(const struct tb_worker *worker, unsigned device,
                                                   const struct tb_frame *frame,
                                                   struct tb_glance *glance)
{
    const struct tb_plane *plane = worker->plane;
    *glance = tb_glance_again(plane, device, frame);
    if (glance->port == TB_NO_PORT)
        return 0;
    if (plane->devices[device].check_mac && is_for_another(&plane->ports[glance->port], frame)) {
        glance->port = OTHER_MAC;
        return 0;
    }
    tb_ref ref = TB_OBSERVE(plane->directory.ports[glance->port].cells[glance->cell]);
    __builtin_prefetch(&worker->shard.hot[tb_ref_slot(ref)], 1);
    return ref;
}

/* All but the commonest repeats come here. Returns whether it took the frame as one. */
static __attribute__((noinline)) bool look_closer(struct tb_worker *worker, unsigned index,
                                                  const struct tb_glance *glance, tb_ref ref,
                                                  struct signed_repeats *pending)
{
    const struct tb_frame *frame = &worker->burst.frames[index];
    uint64_t arrival_ns = arrival_of(&worker->burst, index);
    if (glance->port == TB_NO_PORT || glance->port == OTHER_MAC) {
        tb_drop(worker, glance->port == TB_NO_PORT ? TB_DROP_UNKNOWN_VLAN : TB_DROP_OTHER_MAC);
        return false;
    }
    uint32_t slot = tb_match_image(worker, ref, glance);
    if (slot == 0 || (worker->burst.stamped && ends_gap(worker, slot, arrival_ns))) {
        tb_demux_frame(worker, glance->port, frame, arrival_ns);
        return false;
    }

    if (tb_unlikely(worker->capturing))
        tb_capture_received(worker, frame, arrival_ns, worker->identities[slot].entry,
                            glance->cell);
    if (!(worker->shard.hot[slot].tally & TB_SHAPE_SIGNED)) {
        note_arrival(&worker->shard.hot[slot], arrival_ns);
        return true;
    }
    __builtin_prefetch(&worker->shard.slots[slot].bfd.params);
    __builtin_prefetch(&worker->shard.slots[slot].rcv_auth_seq, 1);
    pending->slots[pending->count] = slot;
    pending->frames[pending->count] = index;
    pending->checks[pending->count++].packet = glance->image + tb_signed_offset(glance->image);
    return false;
}

static __attribute__((noinline)) void refuse_signed(struct tb_worker *worker, uint32_t slot,
                                                    enum tb_drop drop)
{
    struct tb_arrival arrival = {.slot = slot, .received.key = worker->identities[slot].key};
    tb_note_refusal(worker, &arrival, drop);
    tb_drop(worker, drop);
}

static unsigned take_signed(struct tb_worker *worker, struct signed_repeats *pending)
{
    unsigned taken = 0;
    for (unsigned i = 0; i < pending->count; i++)
        pending->checks[i].keys = &tb_policy_of(&worker->shard.slots[pending->slots[i]].bfd)->keys;
    tb_auth_verify(worker->auth, pending->checks, pending->count);

    for (unsigned i = 0; i < pending->count; i++) {
        const struct tb_auth_check *check = &pending->checks[i];
        uint64_t arrival_ns = arrival_of(&worker->burst, pending->frames[i]);
        if (tb_unlikely(check->verdict != TB_ACCEPT)) {
            refuse_signed(worker, pending->slots[i], check->verdict);
        } else if (tb_unlikely(!tb_take_sequence(worker, pending->slots[i], check, arrival_ns))) {
            refuse_signed(worker, pending->slots[i], TB_DROP_AUTH_SEQUENCE);
        } else {
            note_arrival(&worker->shard.hot[pending->slots[i]], arrival_ns);
            taken++;
        }
    }
    return taken;
}

/* The frames of a burst, between the passes. */
struct glances {
    struct tb_glance of[TB_BURST];
    const tb_ref *cells[TB_BURST];
    tb_ref refs[TB_BURST];
};

static void find_sessions(const struct tb_worker *worker, unsigned device,
                          struct glances *restrict glances)
{
    static const tb_ref no_cell;
    const struct tb_plane *plane = worker->plane;
    const struct tb_directory_port *tables = plane->directory.ports;
    const uint8_t *port_of_vlan = plane->devices[device].port_of_vlan;
    const struct tb_hot *hot = worker->shard.hot;
    const bool check_mac = plane->devices[device].check_mac;
    const size_t count = worker->burst.count;

    for (size_t i = 0; i < count; i++) {
        const struct tb_frame *frame = &worker->burst.frames[i];
        struct tb_glance glance = tb_glance(plane, port_of_vlan, frame);
        if (tb_unlikely(check_mac) && glance.port != TB_NO_PORT &&
            is_for_another(&plane->ports[glance.port], frame))
            glance.port = OTHER_MAC;
        glances->of[i] = glance;
        glances->cells[i] = tb_likely(glance.port < TB_NO_PORT)
                                ? &tables[glance.port].cells[glance.cell]
                                : &no_cell;
        __builtin_prefetch(glances->cells[i]);
    }
    for (size_t i = 0; i < count; i++) {
        tb_ref ref = glances->refs[i] = TB_OBSERVE(*glances->cells[i]);
        __builtin_prefetch(&hot[tb_ref_slot(ref)], 1);
        struct tb_glance *glance = &glances->of[i];
        if (tb_likely(ref != 0)) {
            if (tb_unlikely((glance->shape & TB_SHAPE_SIZE) > TB_IMAGE_HOT))
                __builtin_prefetch(worker->shard.slots[tb_ref_slot(ref)].image_rest);
        } else if (glance->port < TB_NO_PORT) { /* it may be a new head's */
            __builtin_prefetch(&tables[glance->port].paths[glance->cell]);
        } else if (glance->port == TB_NO_PORT) {
            glances->refs[i] = place_late(worker, device, &worker->burst.frames[i], glance);
        }
    }
}

/* Inlined twice, so that a device without a clock pays nothing for one. */
static inline __attribute__((always_inline)) unsigned compare(struct tb_worker *worker,
                                                              const struct glances *glances,
                                                              struct signed_repeats *pending,
                                                              bool stamped)
{
    struct tb_hot *const hot = worker->shard.hot;
    const size_t count = worker->burst.count;
    const uint64_t now_ns = worker->burst.now_ns;
    /* Slot 0 has no image. A capture wants every frame, so then no slot counts as ours. */
    const tb_ref own = tb_ref_make(worker->index, 0);
    const uint32_t slot_end = worker->capturing ? 0 : worker->slot_end;
    unsigned others = 0;

    for (size_t i = 0; i < count; i++) {
        const struct tb_glance *glance = &glances->of[i];
        uint64_t arrival_ns = stamped ? worker->burst.arrival_ns[i] : now_ns;
        size_t slot = glances->refs[i] ^ own, size = glance->shape & TB_SHAPE_SIZE;
        if (tb_likely(slot < slot_end && (hot[slot].tally & TB_TALLY_SHAPE) == glance->shape &&
                      size <= TB_IMAGE_HOT && tb_hot_equals(&hot[slot], glance->image, size) &&
                      !(stamped && ends_gap(worker, slot, arrival_ns))))
            note_arrival(&hot[slot], arrival_ns);
        else
            others += !look_closer(worker, i, glance, glances->refs[i], pending);
    }
    return count - others;
}

void tb_receive_burst(struct tb_worker *worker, unsigned device)
{
    struct glances glances;
    struct signed_repeats pending;
    pending.count = 0;

    find_sessions(worker, device, &glances);
    unsigned repeats = worker->burst.stamped ? compare(worker, &glances, &pending, true)
                                             : compare(worker, &glances, &pending, false);
    /* These came before any frame of the same session that is on the full route. */
    if (pending.count > 0)
        repeats += take_signed(worker, &pending);
    if (worker->arrival_count > 0)
        tb_deliver_arrivals(worker);
    tb_count(&worker->public.stats.repeats, repeats);
    tb_count(&worker->public.stats.accepted, repeats);
}
