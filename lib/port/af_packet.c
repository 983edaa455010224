/*
 * AF_PACKET ports, on sockets of our own. DPDK's driver cuts long frames without a word and loses
 * the type of a VLAN tag. Its transmit call can wait without limit, and its ring keeps the frames
 * that the kernel refused, to send them stale or to stick on them. Its arguments are kept.
 */
#include "port/netdev.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/pkt_sched.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/time.h"
#include "port/packet_ring.h"

#define DEFAULT_SLOTS 8192
#define DEFAULT_SLOT_BYTES 2048
#define SLOT_BYTES_LEAST 256
#define SLOT_BYTES_MOST 65536
#define SEND_BUFFER_BYTES (4 << 20)
#define LONG_FRAMES_BYTES (16 << 20) /* a limit, not an allocation */

static bool probe_af_packet(struct tb_device *device, struct tb_error *error)
{
    static const char *const known[] = {"iface",   "qpairs",       "framecnt",   "framesz",
                                        "blocksz", "qdisc_bypass", "fanout_mode"};
    struct tb_args *args = &device->args, rest = *args;
    for (size_t i = 0; i < RTE_DIM(known); i++)
        tb_args_remove(&rest, known[i]);
    if (rest.text[0])
        return tb_refuse(error, "%s: unknown or repeated AF_PACKET argument `%.*s`", device->label,
                         (int)strcspn(rest.text, "=,"), rest.text);
    if (!tb_netdev_open(device, error))
        return false;
    unsigned queues = tb_args_number(args, "qpairs", device->queue_count);
    if (queues == 0 || queues > device->queue_count)
        return tb_refuse(error, "%s: `qpairs` is 0, or more than there are workers to read them",
                         device->label);
    device->queue_count = queues;
    device->rx_ring = tb_args_number(args, "framecnt", device->rx_ring);
    device->buffer_size = tb_args_number(args, "framesz", DEFAULT_SLOT_BYTES);
    if (device->rx_ring < 2 || device->buffer_size < SLOT_BYTES_LEAST ||
        device->buffer_size > SLOT_BYTES_MOST)
        return tb_refuse(error, "%s: `framecnt` must be at least 2, and `framesz` %d to %d",
                         device->label, SLOT_BYTES_LEAST, SLOT_BYTES_MOST);
    device->buffer_size = rte_align32pow2(device->buffer_size);

    /* One that the user's EAL arguments made would take a share of the frames. */
    if (tb_ethdev_find(device))
        tb_ethdev_close(device);
    device->info.driver_name = "net_af_packet";
    return true;
}

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

/* Without CAP_NET_ADMIN, the system's limit applies. */
static void set_buffer(int fd, int forced, int plain, int bytes)
{
    if (!set_option(fd, SOL_SOCKET, forced, bytes))
        set_option(fd, SOL_SOCKET, plain, bytes);
}

static bool open_sender(const struct tb_device *device, struct tb_packet_queue *queue)
{
    int fd = queue->tx_socket = tb_netdev_socket(device->state);
    if (fd < 0)
        return false;
    set_buffer(fd, SO_SNDBUFFORCE, SO_SNDBUF, SEND_BUFFER_BYTES);
    set_option(fd, SOL_SOCKET, SO_PRIORITY, TC_PRIO_INTERACTIVE);
    return set_option(fd, SOL_PACKET, PACKET_QDISC_BYPASS,
                      (int)tb_args_number(&device->args, "qdisc_bypass", 0));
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

/* Slots fill their blocks, so the ring is one array. */
static bool map_ring(const struct tb_device *device, struct tb_packet_queue *queue)
{
    uint32_t slot = queue->slot_size = device->buffer_size, block = tb_max(slot, getpagesize());
    uint32_t blocks = tb_max(device->rx_ring / (block / slot), 1);
    struct tpacket_req ring = {block, blocks, slot, blocks * (block / slot)};
    if (!set_option(queue->rx_socket, SOL_PACKET, PACKET_VERSION, TPACKET_V2) ||
        setsockopt(queue->rx_socket, SOL_PACKET, PACKET_RX_RING, &ring, sizeof(ring)) < 0)
        return false;
    void *memory =
        mmap(NULL, (size_t)block * blocks, PROT_READ | PROT_WRITE, MAP_SHARED, queue->rx_socket, 0);
    queue->queue.depth = ring.tp_frame_nr;
    queue->ring = memory == MAP_FAILED ? NULL : memory;
    return queue->ring != NULL;
}

/* The kernel names the group for the first socket, and `*group` is then the others' option. */
static bool share_frames(int fd, int *group)
{
    const unsigned mode =
        PACKET_FANOUT_HASH | PACKET_FANOUT_FLAG_DEFRAG | PACKET_FANOUT_FLAG_ROLLOVER;
    if (*group != 0)
        return set_option(fd, SOL_PACKET, PACKET_FANOUT, *group);
    if (!set_option(fd, SOL_PACKET, PACKET_FANOUT,
                    (int)((mode | PACKET_FANOUT_FLAG_UNIQUEID) << 16)) ||
        getsockopt(fd, SOL_PACKET, PACKET_FANOUT, group, &(socklen_t){sizeof(*group)}) < 0)
        return false;
    *group = (int)(mode << 16 | (*group & UINT16_MAX));
    return true;
}

static bool open_receiver(const struct tb_device *device, struct tb_packet_queue *queue)
{
    const struct tb_netdev *netdev = device->state;
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL), .sll_ifindex = netdev->index};
    int fd = queue->rx_socket = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    set_buffer(fd, SO_RCVBUFFORCE, SO_RCVBUF, LONG_FRAMES_BYTES);
    return set_option(fd, SOL_PACKET, PACKET_COPY_THRESH, 1) && ignore_outgoing(fd) &&
           map_ring(device, queue) && bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0;
}

static struct tb_queue *queue_of(struct tb_device *device, unsigned index)
{
    return &((struct tb_netdev *)device->state)->queues[index]->queue;
}

static bool configure_af_packet(struct tb_device *device, const int *nodes, struct tb_error *error)
{
    struct tb_netdev *netdev = device->state;
    int group = 0;
    for (unsigned i = 0; i < device->queue_count; i++) {
        struct tb_packet_queue *queue = tb_queue_allocate(sizeof(*queue), nodes ? nodes[i] : -1);
        if (!(netdev->queues[i] = queue))
            return tb_fail(error, "%s: out of memory", device->label);
        tb_packet_queue_init(queue);
        if (!open_receiver(device, queue) || !open_sender(device, queue) ||
            (device->queue_count > 1 && !share_frames(queue->rx_socket, &group)))
            return tb_fail(error, "%s: cannot set up its sockets: %s", device->label,
                           strerror(errno));
    }
    /* Until a socket joined the group, it heard the others' frames too. */
    for (unsigned i = 1; i < device->queue_count; i++) {
        struct tb_queue *queue = queue_of(device, i);
        struct tb_burst burst = {0};
        for (uint32_t read = 0; !burst.drained && read < queue->depth; read += TB_BURST)
            queue->receive(queue, &burst);
    }
    return true;
}

static void poll_af_packet(struct tb_device *device, struct tb_device_status *status)
{
    struct tb_netdev *netdev = device->state;
    for (unsigned i = 0; i < device->queue_count; i++) {
        struct tpacket_stats counts; /* reading resets them */
        if (getsockopt(netdev->queues[i]->rx_socket, SOL_PACKET, PACKET_STATISTICS, &counts,
                       &(socklen_t){sizeof(counts)}) == 0)
            netdev->kernel_drops += counts.tp_drops;
    }
    status->rx_dropped += netdev->kernel_drops;
    tb_netdev_poll(device, status);
}

static void close_queue(struct tb_packet_queue *queue)
{
    if (queue->ring)
        munmap(queue->ring, (size_t)queue->queue.depth * queue->slot_size);
    if (queue->rx_socket >= 0)
        close(queue->rx_socket);
    if (queue->tx_socket >= 0)
        close(queue->tx_socket);
    munmap(queue, sizeof(*queue));
}

static bool close_af_packet(struct tb_device *device)
{
    const struct tb_netdev *netdev = device->state;
    for (unsigned i = 0; netdev && i < device->queue_count && netdev->queues[i]; i++)
        close_queue(netdev->queues[i]);
    return tb_netdev_close(device);
}

const struct tb_driver tb_af_packet_driver = {
    .software = true,
    .partial_checksums = true,
    .rx_ring = DEFAULT_SLOTS,
    .probe = probe_af_packet,
    .configure = configure_af_packet,
    .start = tb_netdev_open_filters,
    .queue = queue_of,
    .poll = poll_af_packet,
    .is_gone = tb_netdev_is_gone,
    .close = close_af_packet,
};
