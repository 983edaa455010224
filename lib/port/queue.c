/* The calls that a worker makes on an ethdev queue. */
#include "port/internal.h"

#include <numa.h>
#include <rte_prefetch.h>
#include <sys/mman.h>

#include "base/shared.h"
#include "port/tsc.h"
#include "wire/vlan.h"

/* Vector drivers round a request down to a multiple of 4 or 8, and answer a smaller one with 0. */
#define REQUEST_STEP 8
/* Some re-arm only this many slots in a call, so larger requests would use up their ring. */
#define REQUEST_MOST 32
/* A NIC's ring is refilled in batches, so it overflows while this many slots are still unarmed. */
#define REFILL_SLACK 64
#define MEMIF_CHAIN_MOST (TB_FRAME_MAX / 256 + 1) /* slots, even if the client made them small */

static inline struct tb_port_queue *port_queue(struct tb_queue *queue)
{
    return (struct tb_port_queue *)queue;
}

static inline void free_held(struct tb_port_queue *queue)
{
    if (queue->held_count == 0)
        return;
    if (queue->held_plain)
        rte_mempool_put_bulk(queue->pool, (void **)queue->held, queue->held_count);
    else
        rte_pktmbuf_free_bulk(queue->held, queue->held_count);
    queue->held_count = 0;
}

/* A driver without buffers returns nothing, just as if its queue were empty. */
static inline bool starved(const struct tb_port_queue *queue)
{
    const struct rte_mempool_cache *cache = rte_mempool_default_cache(queue->pool, rte_lcore_id());
    unsigned cached = cache ? cache->len : 0;
    return cached < TB_BURST &&
           cached + rte_mempool_get_ops(queue->pool->ops_index)->get_count(queue->pool) < TB_BURST;
}

/* Of most drivers, only an answer of 0 proves that nothing is left. Returns whether that is so. */
static inline bool fetch(struct tb_port_queue *queue)
{
    unsigned count = 0, got, most = queue->short_means_empty ? TB_BURST : REQUEST_MOST;
    do {
        unsigned room = RTE_MIN(RTE_ALIGN_FLOOR(TB_BURST - count, REQUEST_STEP), most);
        got = rte_eth_rx_burst(queue->port, queue->index, queue->held + count, room);
        count += got;
    } while (!queue->short_means_empty && got > 0 && count <= TB_BURST - REQUEST_STEP);
    queue->held_count = count;
    return queue->short_means_empty ? count < TB_BURST : got == 0;
}

/* Whether the ring was full before the burst was taken from it. */
static bool ring_was_full(const struct tb_port_queue *queue)
{
    uint16_t offset = queue->queue.depth - queue->held_count - 1;
    return rte_eth_rx_descriptor_status(queue->port, queue->index, offset) == RTE_ETH_RX_DESC_DONE;
}

/* A frame that came in several buffers is copied into one piece. */
static __attribute__((noinline, cold)) void join_chains(struct tb_port_queue *queue,
                                                        struct tb_burst *burst)
{
    for (unsigned i = 0, used = 0; i < queue->held_count; i++) {
        const struct rte_mbuf *buffer = queue->held[i];
        struct tb_frame *frame = &burst->frames[i];
        if (buffer->nb_segs == 1)
            continue;
        uint8_t *joined = queue->joined[used++];
        frame->data = joined;
        for (frame->size = 0; buffer; buffer = buffer->next) {
            uint32_t size = RTE_MIN((uint32_t)buffer->data_len, TB_FRAME_MAX - frame->size);
            memcpy(joined + frame->size, rte_pktmbuf_mtod(buffer, const void *), size);
            frame->size += size;
            frame->cut |= size < buffer->data_len;
        }
    }
}

static inline void describe(struct tb_port_queue *queue, struct tb_burst *burst, bool empty)
{
    unsigned count = queue->held_count, segments = 1;
    for (unsigned i = 0; i < count; i++) {
        const struct rte_mbuf *buffer = queue->held[i];
        struct tb_frame *frame = &burst->frames[i];
        frame->data = rte_pktmbuf_mtod(buffer, const uint8_t *);
        rte_prefetch0(frame->data);
        frame->size = buffer->data_len;
        frame->vlan = 0;
        frame->service_tag = frame->cut = false;
        if (unlikely(buffer->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED))
            frame->vlan = buffer->vlan_tci & TB_VLAN_ID_MASK;
        segments |= buffer->nb_segs;
    }
    if (unlikely(segments != 1))
        join_chains(queue, burst);
    queue->held_plain = queue->plain_buffers && segments == 1;

    burst->count = count;
    burst->lost = empty ? starved(queue) : queue->probes_ring && ring_was_full(queue);
    burst->drained = empty && !burst->lost;
    burst->stamped = false;
    burst->now_ns = tb_tsc_ns();
}

static void receive(struct tb_queue *base, struct tb_burst *burst)
{
    struct tb_port_queue *queue = port_queue(base);
    free_held(queue);
    describe(queue, burst, fetch(queue));
    TB_POKE(queue->polls, queue->polls + 1);
    TB_POKE(queue->received, queue->received + burst->count);
    if (unlikely(burst->lost && burst->count == 0))
        TB_POKE(queue->starved, queue->starved + 1);
}

static void receive_stamped(struct tb_queue *base, struct tb_burst *burst)
{
    struct tb_port_queue *queue = port_queue(base);
    receive(base, burst);
    tb_stamps_apply(&queue->stamps, queue->held, burst);
}

/* Takes the lent buffers back, except for the first `sent`, which the driver now owns. */
static void reclaim(struct tb_port_queue *queue, unsigned sent)
{
    if (queue->lent_count > sent)
        rte_mempool_put_bulk(queue->pool, (void **)queue->lent + sent, queue->lent_count - sent);
    queue->lent_count = 0;
}

static unsigned reserve(struct tb_queue *base, uint8_t **buffers, unsigned count)
{
    struct tb_port_queue *queue = port_queue(base);
    reclaim(queue, 0);
    count = RTE_MIN(count, (unsigned)TB_BURST);
    while (count > 0 && rte_pktmbuf_alloc_bulk(queue->pool, queue->lent, count) != 0)
        count /= 2;
    for (unsigned i = 0; i < count; i++)
        buffers[i] = rte_pktmbuf_mtod(queue->lent[i], uint8_t *);
    queue->lent_count = count;
    return count;
}

static unsigned send_lent(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    struct tb_port_queue *queue = port_queue(base);
    for (unsigned i = 0; i < count; i++)
        queue->lent[i]->pkt_len = queue->lent[i]->data_len = sizes[i];
    unsigned sent = 0, taken = 1;
    /* Some drivers take only part of a burst at a time, although they have room. */
    while (sent < count && taken > 0) {
        taken = rte_eth_tx_burst(queue->port, queue->index, queue->lent + sent, count - sent);
        sent += taken;
    }
    TB_POKE(queue->taken, queue->taken + sent);
    TB_POKE(queue->refused, queue->refused + count - sent);
    reclaim(queue, sent);
    return sent;
}

/* As many buffers as the frame needs; NULL if there are too few. */
static struct rte_mbuf *chain_of(struct tb_port_queue *queue, const uint8_t *frame, size_t size)
{
    struct rte_mbuf *first = NULL;
    for (size_t at = 0; at < size;) {
        struct rte_mbuf *buffer = rte_pktmbuf_alloc(queue->pool);
        if (!buffer) {
            rte_pktmbuf_free(first);
            return NULL;
        }
        uint16_t part = RTE_MIN(size - at, (size_t)rte_pktmbuf_tailroom(buffer));
        memcpy(rte_pktmbuf_mtod(buffer, void *), frame + at, part);
        buffer->pkt_len = buffer->data_len = part;
        at += part;
        if (first)
            rte_pktmbuf_chain(first, buffer);
        else
            first = buffer;
    }
    return first;
}

static enum tb_drop send_long(struct tb_queue *base, const uint8_t *frame, size_t size)
{
    struct tb_port_queue *queue = port_queue(base);
    if (size > queue->longest)
        return TB_DROP_TOO_LONG;
    struct rte_mbuf *chain = chain_of(queue, frame, size);
    if (!chain)
        return TB_DROP_NO_BUFFER;
    if (rte_eth_tx_burst(queue->port, queue->index, &chain, 1) == 1)
        return TB_ACCEPT;
    rte_pktmbuf_free(chain);
    return TB_DROP_TX_FULL;
}

/* Whoever closes the gate does the mirror image, so one of the two always sees the other. */
static inline bool enter_gate(struct tb_port_queue *queue)
{
    atomic_store(&queue->inside, true);
    return atomic_load(&queue->open);
}

static inline void leave_gate(struct tb_port_queue *queue)
{
    atomic_store_explicit(&queue->inside, false, memory_order_release);
}

static void receive_gated(struct tb_queue *base, struct tb_burst *burst)
{
    struct tb_port_queue *queue = port_queue(base);
    bool open = enter_gate(queue);
    base->depth = atomic_load_explicit(&queue->ring_size, memory_order_relaxed);
    base->tells_full = open && queue->memif.ring && base->depth > 4 * TB_BURST;
    bool full = base->tells_full && tb_memif_prefetch(&queue->memif) + TB_BURST >= base->depth;
    free_held(queue);
    bool empty = !open || fetch(queue);
    leave_gate(queue);
    describe(queue, burst, empty);
    burst->lost |= full && !empty;
}

static unsigned send_gated(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    struct tb_port_queue *queue = port_queue(base);
    bool open = enter_gate(queue);
    if (open && unlikely(queue->memif_sending.chained))
        tb_memif_clear_ahead(&queue->memif_sending, count);
    unsigned sent = send_lent(base, sizes, open ? count : 0);
    leave_gate(queue);
    return sent;
}

/* The driver overruns the ring if it runs out of slots within a frame. */
static enum tb_drop make_memif_ready(struct tb_memif_view *view)
{
    if (!view->ring)
        return TB_DROP_TOO_LONG;
    view->chained = true;
    return tb_memif_clear_ahead(view, 1) > MEMIF_CHAIN_MOST ? TB_ACCEPT : TB_DROP_TX_FULL;
}

static enum tb_drop send_long_gated(struct tb_queue *base, const uint8_t *frame, size_t size)
{
    struct tb_port_queue *queue = port_queue(base);
    enum tb_drop drop = enter_gate(queue) ? TB_ACCEPT : TB_DROP_LINK_DOWN;
    if (drop == TB_ACCEPT && base->receive == receive_gated)
        drop = make_memif_ready(&queue->memif_sending);
    if (drop == TB_ACCEPT)
        drop = send_long(base, frame, size);
    leave_gate(queue);
    return drop;
}

void *tb_queue_allocate(size_t size, int node)
{
    void *queue = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (queue == MAP_FAILED)
        return NULL;
    madvise(queue, size, MADV_NOHUGEPAGE); /* its room for long frames may never be touched */
    if (node >= 0 && numa_available() == 0 && numa_num_configured_nodes() > 1)
        numa_tonode_memory(queue, size, node);
    return queue;
}

void tb_queue_init(struct tb_port_queue *queue, const struct tb_device *device, unsigned index)
{
    const struct tb_driver *driver = device->driver;
    bool hardware = !driver->software && device->rx_ring >= 4 * REFILL_SLACK;
    queue->queue = (struct tb_queue){
        .receive = device->stamped ? receive_stamped : receive,
        .reserve = reserve,
        .send = send_lent,
        .send_long = send_long,
        .depth = hardware ? device->rx_ring - REFILL_SLACK : device->rx_ring,
    };
    queue->port = device->port;
    queue->index = index;
    queue->short_means_empty = driver->software;
    queue->plain_buffers = driver->copies;
    /* mlx5 answers by walking the whole ring. */
    queue->probes_ring = hardware && !strstr(device->info.driver_name, "mlx5");
    /* A driver that copies takes a chain at no cost to other frames. A NIC's does not. */
    queue->longest = driver->copies     ? TB_FRAME_MAX
                     : driver->software ? device->buffer_size - RTE_PKTMBUF_HEADROOM
                                        : device->mtu + TB_LINK_OVERHEAD;
}

void tb_queue_gate_sending(struct tb_port_queue *queue)
{
    queue->queue.send = send_gated;
    queue->queue.send_long = send_long_gated;
}

void tb_queue_use_gate(struct tb_port_queue *queue)
{
    atomic_store(&queue->ring_size, queue->queue.depth);
    queue->queue.receive = receive_gated;
    tb_queue_gate_sending(queue);
}

void tb_queue_release(struct tb_port_queue *queue)
{
    free_held(queue);
    reclaim(queue, 0);
}
