/*
 * AF_PACKET ports. DPDK's driver receives. We send through a socket of our own, because the
 * driver's transmit call can wait without limit, and its ring keeps the frames that the kernel
 * refused, to send them stale or to stick on them.
 */
#include "port/netdev.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/pkt_sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/time.h"

#define DEFAULT_FRAMES 8192
#define MIN_FRAMES 16 /* fits the old default of 64 KiB of locked memory */
#define SEND_BUFFER_BYTES (4 << 20)

static bool probe_af_packet(struct tb_device *device, struct tb_error *error)
{
    if (!tb_netdev_open(device, error))
        return false;
    struct tb_args *args = &device->args;
    if (tb_args_number(args, "qpairs", device->queue_count) > device->queue_count)
        return tb_refuse(error, "%s: `qpairs` is more than there are workers to read them",
                         device->label);
    tb_args_default(args, "qpairs=%u", device->queue_count);

    /* The driver locks its rings in memory, of which an ordinary user has little. */
    bool fixed = tb_args_get(args, "framecnt", NULL, 0);
    device->rx_ring = tb_args_number(args, "framecnt", rte_align32prevpow2(device->rx_ring));
    for (;; device->rx_ring /= 2) {
        tb_args_default(args, "framecnt=%u", device->rx_ring);
        if (tb_ethdev_probe(device, error))
            return true;
        if (!tb_log_mentions("mmap failed") && !tb_log_mentions(strerror(ENOMEM)))
            return false;
        if (fixed || device->rx_ring <= MIN_FRAMES)
            return tb_fail(error,
                           "%s: cannot lock a ring of %u frames in memory; raise `ulimit -l`",
                           device->label, device->rx_ring);
        tb_args_remove(args, "framecnt");
    }
}

static unsigned send_frames(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    struct tb_port_queue *queue = (struct tb_port_queue *)base;
    struct iovec frames[TB_BURST];
    struct mmsghdr messages[TB_BURST];
    for (unsigned i = 0; i < count; i++) {
        frames[i] = (struct iovec){rte_pktmbuf_mtod(queue->lent[i], void *), sizes[i]};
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
    tb_queue_reclaim(queue, 0);
    return accepted;
}

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

static bool open_sender(const struct tb_device *device, struct tb_port_queue *queue)
{
    int fd = queue->tx_socket = tb_netdev_socket(device->state);
    if (fd < 0)
        return false;
    if (!set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SEND_BUFFER_BYTES))
        set_option(fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_BYTES);
    set_option(fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_INTERACTIVE);
    queue->queue.send = send_frames;
    return set_option(fd, SOL_PACKET, PACKET_QDISC_BYPASS,
                      (int)tb_args_number(&device->args, "qdisc_bypass", 0));
}

/* The driver's sockets are those in a fanout group that no other port of ours has filtered. */
static bool is_new_receiver(int fd, const void *context)
{
    const struct tb_netdev *netdev = context;
    struct sockaddr_ll address = {0};
    int fanout = 0;
    socklen_t filter_size = 0;
    return getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof(address)}) == 0 &&
           address.sll_family == AF_PACKET && address.sll_ifindex == (int)netdev->index &&
           getsockopt(fd, SOL_PACKET, PACKET_FANOUT, &fanout, &(socklen_t){sizeof(int)}) == 0 &&
           fanout != 0 && getsockopt(fd, SOL_SOCKET, SO_GET_FILTER, NULL, &filter_size) == 0 &&
           filter_size == 0;
}

/* PACKET_IGNORE_OUTGOING has no effect on a socket in a fanout group. */
static bool ignore_outgoing(int fd)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OUTGOING, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog program = {RTE_DIM(code), code};
    return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) == 0;
}

/* Until the driver bound them, its sockets heard every interface, in both directions. */
static void discard_early_frames(struct tb_queue *queue)
{
    struct tb_burst burst = {0};
    for (uint32_t read = 0; !burst.drained && read < queue->depth; read += TB_BURST)
        queue->receive(queue, &burst);
}

/* Reading resets the kernel's count. */
static void count_drops(struct tb_netdev *netdev)
{
    for (unsigned i = 0; i < netdev->socket_count; i++) {
        struct tpacket_stats counts;
        if (getsockopt(netdev->sockets[i], SOL_PACKET, PACKET_STATISTICS, &counts,
                       &(socklen_t){sizeof(counts)}) == 0)
            netdev->kernel_drops += counts.tp_drops;
    }
}

static bool start_af_packet(struct tb_device *device, struct tb_error *error)
{
    struct tb_netdev *netdev = device->state;
    netdev->socket_count =
        tb_sockets_find(is_new_receiver, netdev, netdev->sockets, device->queue_count);
    if (netdev->socket_count < device->queue_count)
        return tb_fail(error, "%s: cannot find the driver's sockets; is /proc mounted?",
                       device->label);
    if (!tb_netdev_start(device, error))
        return false;
    for (unsigned i = 0; i < device->queue_count; i++)
        if (!ignore_outgoing(netdev->sockets[i]) || !open_sender(device, device->queues[i]))
            return tb_fail(error, "%s: cannot set up its sockets: %s", device->label,
                           strerror(errno));
    for (unsigned i = 0; i < device->queue_count; i++)
        discard_early_frames(&device->queues[i]->queue);
    count_drops(netdev);
    netdev->kernel_drops = 0;
    return true;
}

static void poll_af_packet(struct tb_device *device, struct tb_device_status *status)
{
    struct tb_netdev *netdev = device->state;
    count_drops(netdev);
    status->rx_dropped += netdev->kernel_drops;
    status->link_up = tb_netdev_link_up(netdev);
}

static bool close_af_packet(struct tb_device *device)
{
    for (unsigned i = 0; device->queues && i < device->queue_count; i++)
        if (device->queues[i] && device->queues[i]->tx_socket >= 0)
            close(device->queues[i]->tx_socket);
    return tb_netdev_close(device);
}

const struct tb_driver tb_af_packet_driver = {
    .software = true,
    .copies = true,
    .partial_checksums = true,
    .rx_ring = DEFAULT_FRAMES,
    .rx_offloads = RTE_ETH_RX_OFFLOAD_VLAN_STRIP, /* the kernel has stripped the tag already */
    .probe = probe_af_packet,
    .start = start_af_packet,
    .poll = poll_af_packet,
    .close = close_af_packet,
};
