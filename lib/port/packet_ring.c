/* A worker's calls on an AF_PACKET queue. Frames are read where the kernel put them. */
#include "port/internal.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "base/shared.h"
#include "base/time.h"
#include "port/packet_ring.h"
#include "port/tsc.h"
#include "wire/vlan.h"

static inline struct tpacket2_hdr *slot_at(const struct tb_packet_queue *queue, uint32_t index)
{
    return (struct tpacket2_hdr *)(queue->ring + (size_t)index * queue->slot_size);
}

static inline uint32_t after(const struct tb_packet_queue *queue, uint32_t index)
{
    return index + 1 == queue->queue.depth ? 0 : index + 1;
}

/* A frame that overflows its slot also waits whole on the socket, in order, if there was room. */
static void fetch_long(const struct tb_packet_queue *queue, uint32_t status, uint8_t *buffer,
                       struct tb_frame *frame)
{
    ssize_t size = -1;
    /* The first call may only report that the link was down at some time. */
    for (unsigned try = 0; (status & TP_STATUS_COPY) && size < 0 && try < 2; try++)
        size = recv(queue->rx_socket, buffer, TB_FRAME_MAX, MSG_DONTWAIT | MSG_TRUNC);
    frame->cut = size < 0 || size > TB_FRAME_MAX;
    if (size >= 0) {
        frame->data = buffer;
        frame->size = tb_min(size, TB_FRAME_MAX);
    }
}

static void receive(struct tb_queue *base, struct tb_burst *burst)
{
    struct tb_packet_queue *queue = (struct tb_packet_queue *)base;
    for (; queue->held_count > 0; queue->held_count--) {
        TB_PUBLISH(slot_at(queue, queue->first_held)->tp_status, TP_STATUS_KERNEL);
        queue->first_held = after(queue, queue->first_held);
    }

    unsigned count = 0, long_count = 0, most = tb_min(base->depth, TB_BURST);
    for (uint32_t next = queue->first_held; count < most; next = after(queue, next)) {
        const struct tpacket2_hdr *slot = slot_at(queue, next);
        uint32_t status = TB_OBSERVE(slot->tp_status);
        if (!(status & TP_STATUS_USER))
            break;
        struct tb_frame *frame = &burst->frames[count++];
        *frame =
            (struct tb_frame){.data = (uint8_t *)slot + slot->tp_mac, .size = slot->tp_snaplen};
        __builtin_prefetch(frame->data);
        if (status & TP_STATUS_VLAN_VALID) {
            frame->vlan = slot->tp_vlan_tci & TB_VLAN_ID_MASK;
            frame->service_tag = slot->tp_vlan_tpid == TB_ETHER_SERVICE_VLAN;
        }
        if (slot->tp_snaplen < slot->tp_len)
            fetch_long(queue, status, queue->long_frames[long_count++], frame);
    }
    burst->count = queue->held_count = count;
    burst->drained = count < most;
    burst->lost = burst->stamped = false;
    burst->now_ns = tb_tsc_ns();
}

static unsigned reserve(struct tb_queue *base, uint8_t **buffers, unsigned count)
{
    count = tb_min(count, TB_BURST);
    for (unsigned i = 0; i < count; i++)
        buffers[i] = ((struct tb_packet_queue *)base)->lent[i];
    return count;
}

static unsigned send_lent(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    struct tb_packet_queue *queue = (struct tb_packet_queue *)base;
    struct iovec frames[TB_BURST];
    struct mmsghdr messages[TB_BURST];
    for (unsigned i = 0; i < count; i++) {
        frames[i] = (struct iovec){queue->lent[i], sizes[i]};
        messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &frames[i], .msg_iovlen = 1}};
    }
    unsigned accepted = 0;
    for (unsigned next = 0; next < count;) {
        int sent = sendmmsg(queue->tx_socket, messages + next, count - next, MSG_DONTWAIT);
        if (sent < 0 && errno == EAGAIN)
            break;
        /* The call ends at a frame that is refused, as by a firewall; the rest must still go. */
        accepted += sent > 0 ? sent : 0;
        next += sent > 0 ? sent + 1 : 1;
    }
    return accepted;
}

static enum tb_drop send_long(struct tb_queue *base, const uint8_t *frame, size_t size)
{
    if (send(((struct tb_packet_queue *)base)->tx_socket, frame, size, MSG_DONTWAIT) >= 0)
        return TB_ACCEPT;
    return errno == EMSGSIZE ? TB_DROP_TOO_LONG : TB_DROP_TX_FULL;
}

void tb_packet_queue_init(struct tb_packet_queue *queue)
{
    queue->queue = (struct tb_queue){
        .receive = receive, .reserve = reserve, .send = send_lent, .send_long = send_long};
    queue->rx_socket = queue->tx_socket = -1;
}
