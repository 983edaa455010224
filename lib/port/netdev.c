#include "port/netdev.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <net/if_arp.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/time.h"

/* By index, which survives a change of name. */
static bool ask(const struct tb_netdev *netdev, unsigned long question, struct ifreq *request)
{
    *request = (struct ifreq){.ifr_ifindex = netdev->index};
    return ioctl(netdev->control, SIOCGIFNAME, request) == 0 &&
           ioctl(netdev->control, question, request) == 0;
}

static unsigned flags(const struct tb_netdev *netdev)
{
    struct ifreq request;
    return ask(netdev, SIOCGIFFLAGS, &request) ? (uint16_t)request.ifr_flags : 0;
}

int tb_netdev_socket(const struct tb_netdev *netdev)
{
    struct sockaddr_ll address = {.sll_family = AF_PACKET, .sll_ifindex = netdev->index};
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0) {
        close(fd);
        return -1;
    }
    return fd;
}

static bool find_interface(struct tb_netdev *netdev, struct tb_device *device,
                           struct tb_error *error)
{
    if (!tb_args_get(&device->args, "iface", netdev->name, sizeof(netdev->name)))
        return tb_refuse(error, "%s: `iface=NAME` is missing", device->label);
    netdev->index = if_nametoindex(netdev->name);
    if (netdev->index == 0)
        return tb_fail(error, "there is no interface %s; `ip link` lists them", netdev->name);

    netdev->control = tb_netdev_socket(netdev);
    if (netdev->control < 0 && errno == EPERM)
        return tb_fail(error,
                       "%s: no permission to open a packet socket; run as root, or `setcap "
                       "cap_net_raw,cap_net_admin,cap_ipc_lock+ep` the program",
                       netdev->name);
    struct ifreq request;
    if (netdev->control < 0 || !ask(netdev, SIOCGIFHWADDR, &request))
        return tb_fail(error, "%s: cannot open it: %s", netdev->name, strerror(errno));
    memcpy(device->mac.bytes, request.ifr_hwaddr.sa_data, sizeof(device->mac.bytes));
    sa_family_t type = request.ifr_hwaddr.sa_family;
    return type == ARPHRD_ETHER || type == ARPHRD_LOOPBACK ||
           tb_fail(error, "%s is not an Ethernet interface", netdev->name);
}

struct tb_netdev *tb_netdev_open(struct tb_device *device, struct tb_error *error)
{
    struct tb_netdev *netdev = device->state = calloc(1, sizeof(*netdev));
    if (!netdev) {
        tb_fail(error, "%s: out of memory", device->label);
        return NULL;
    }
    netdev->control = -1;
    device->queue_count = tb_min(device->queue_count, TB_NETDEV_MAX_QUEUES);
    return find_interface(netdev, device, error) ? netdev : NULL;
}

/* The kernel undoes a membership when its socket closes, even if we are killed. */
static bool join(const struct tb_netdev *netdev, unsigned short type)
{
    struct packet_mreq request = {.mr_ifindex = netdev->index, .mr_type = type};
    return setsockopt(netdev->control, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &request,
                      sizeof(request)) == 0;
}

bool tb_netdev_open_filters(struct tb_device *device, struct tb_error *error)
{
    const struct tb_netdev *netdev = device->state;
    /* The kernel registers a VLAN with the NIC's filter only for an interface of that VLAN. */
    if (!join(netdev, PACKET_MR_ALLMULTI) ||
        ((device->promiscuous || device->tagged) && !join(netdev, PACKET_MR_PROMISC)))
        return tb_fail(error, "%s: cannot open its receive filter: %s", netdev->name,
                       strerror(errno));
    return true;
}

bool tb_netdev_start(struct tb_device *device, struct tb_error *error)
{
    /* Starting writes DPDK's idea of this flag to the interface. */
    if (flags(device->state) & IFF_PROMISC)
        rte_eth_promiscuous_enable(device->port);
    return tb_ethdev_start(device, error) && tb_netdev_open_filters(device, error);
}

unsigned tb_netdev_mtu(const struct tb_netdev *netdev)
{
    struct ifreq request;
    return ask(netdev, SIOCGIFMTU, &request) ? request.ifr_mtu : RTE_ETHER_MTU;
}

void tb_netdev_poll(struct tb_device *device, struct tb_device_status *status)
{
    const struct tb_netdev *netdev = device->state;
    struct ifreq request;
    if (ask(netdev, SIOCGIFHWADDR, &request))
        memcpy(device->mac.bytes, request.ifr_hwaddr.sa_data, sizeof(device->mac.bytes));
    status->mac = device->mac;
    status->link_up = (flags(netdev) & (IFF_UP | IFF_RUNNING)) == (IFF_UP | IFF_RUNNING);
}

/* The kernel unbinds a socket for good, even if the next interface gets the same index. */
bool tb_netdev_is_gone(const struct tb_device *device, struct tb_error *why)
{
    const struct tb_netdev *netdev = device->state;
    struct sockaddr_ll address = {0};
    if (getsockname(netdev->control, (struct sockaddr *)&address, &(socklen_t){sizeof(address)}) !=
            0 ||
        address.sll_ifindex == (int)netdev->index)
        return false;
    tb_fail(why, "the interface %s is gone", netdev->name);
    return true;
}

bool tb_netdev_close(struct tb_device *device)
{
    struct tb_netdev *netdev = device->state;
    if (netdev && netdev->control >= 0)
        close(netdev->control);
    free(netdev);
    return true;
}
