/* AF_XDP ports. */
#include "port/netdev.h"

#include <dlfcn.h>
#include <linux/ethtool.h>
#include <linux/if_xdp.h>
#include <linux/sockios.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "base/time.h"

/* The driver lends the kernel this many buffers, however large the receive ring is. */
#define FILL_BUFFERS 2048
/* With its header and the pool's, such a buffer fills a page, which is the most that XDP takes. */
#define PAGE_BUFFER_SIZE (4096 - 256)
#define XDP_HEADROOM 256

static int log_warning(int level, const char *format, va_list list)
{
    return level == 0 ? vfprintf(rte_log_get_stream(), format, list) : 0;
}

/* The driver's libraries print to standard error even when all is well. */
static void capture_library_log(const char *library, const char *setter)
{
    void *handle = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
    void *(*set_print)(__typeof__(log_warning) *) = handle ? dlsym(handle, setter) : NULL;
    if (set_print)
        set_print(log_warning);
    if (handle)
        dlclose(handle);
}

static unsigned channel_count(const struct tb_netdev *netdev)
{
    struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (void *)&channels};
    memcpy(request.ifr_name, netdev->name, IFNAMSIZ - 1);
    if (ioctl(netdev->control, SIOCETHTOOL, &request) < 0)
        return 1;
    return tb_max(channels.combined_count + channels.rx_count, 1);
}

static bool is_xdp_socket(int fd, const void *context)
{
    (void)context;
    int domain = 0;
    return getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof(int)}) == 0 &&
           domain == AF_XDP;
}

/* An XDP socket does not say what it is bound to: ours are those that were not there before. */
static bool is_new_xdp_socket(int fd, const void *context)
{
    const struct tb_netdev *before = context;
    for (unsigned i = 0; i < before->socket_count; i++)
        if (before->sockets[i] == fd)
            return false;
    return is_xdp_socket(fd, NULL);
}

static bool probe_af_xdp(struct tb_device *device, struct tb_error *error)
{
    struct tb_netdev *netdev = tb_netdev_open(device, error);
    if (!netdev)
        return false;
    /* Frames on a channel without a socket go to the kernel. A user who names channels steers. */
    struct tb_args *args = &device->args;
    bool steered = tb_args_get(args, "start_queue", NULL, 0);
    unsigned channels = tb_args_number(args, "queue_count", steered ? 1 : channel_count(netdev));
    if (channels > device->queue_count)
        return tb_fail(error,
                       "%s: AF_XDP needs a worker for each of its %u receive queues; run `ethtool "
                       "-L %s combined %u`",
                       device->label, channels, netdev->name, device->queue_count);
    tb_args_default(args, "queue_count=%u", channels);
    capture_library_log("libbpf.so.1", "libbpf_set_print");
    capture_library_log("libxdp.so.1", "libxdp_set_print");
    if (tb_netdev_mtu(netdev) + TB_LINK_OVERHEAD > RTE_MBUF_DEFAULT_DATAROOM - XDP_HEADROOM)
        device->buffer_size = PAGE_BUFFER_SIZE;
    device->rx_ring = rte_align32prevpow2(tb_min(device->rx_ring, FILL_BUFFERS));
    device->tx_ring = rte_align32prevpow2(tb_min(device->tx_ring, FILL_BUFFERS));
    netdev->socket_count =
        tb_sockets_find(is_xdp_socket, NULL, netdev->sockets, TB_NETDEV_MAX_QUEUES);
    return tb_ethdev_probe(device, error);
}

static void poll_af_xdp(struct tb_device *device, struct tb_device_status *status)
{
    const struct tb_netdev *netdev = device->state;
    /* The driver counts frames that found no buffer, but not those that found the ring full. */
    for (unsigned i = 0; i < netdev->socket_count; i++) {
        struct xdp_statistics counts = {0};
        getsockopt(netdev->sockets[i], SOL_XDP, XDP_STATISTICS, &counts,
                   &(socklen_t){sizeof(counts)});
        status->rx_dropped += counts.rx_ring_full;
    }
    /* Frames queued while the link is down would go out stale when it is back. */
    tb_netdev_poll(device, status);
    for (unsigned i = 0; i < device->queue_count; i++)
        if (atomic_load(&device->queues[i]->open) != status->link_up)
            atomic_store(&device->queues[i]->open, status->link_up);
}

static bool start_af_xdp(struct tb_device *device, struct tb_error *error)
{
    struct tb_netdev *netdev = device->state, before = *netdev;
    netdev->socket_count =
        tb_sockets_find(is_new_xdp_socket, &before, netdev->sockets, device->queue_count);
    if (!tb_netdev_start(device, error))
        return false;
    for (unsigned i = 0; i < device->queue_count; i++)
        tb_queue_gate_sending(device->queues[i]);
    poll_af_xdp(device, &(struct tb_device_status){0});
    return true;
}

const struct tb_driver tb_af_xdp_driver = {
    .software = true,
    .partial_checksums = true,
    .rx_ring = FILL_BUFFERS,
    .queue_advice = "AF_XDP needs root, an interface that is free of other XDP programs (`ip link "
                    "set IFACE xdp off`), and an MTU that fits a page; or use `driver: af_packet`",
    .probe = probe_af_xdp,
    .start = start_af_xdp,
    .poll = poll_af_xdp,
    .is_gone = tb_netdev_is_gone,
    .close = tb_netdev_close,
};
