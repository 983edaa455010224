/* The Linux interface under an AF_PACKET or AF_XDP port. */
#pragma once

#include "port/internal.h"

#define TB_NETDEV_MAX_QUEUES 64

struct tb_netdev {
    char name[TB_DEVICE_NAME_MAX];
    unsigned index;
    int control;                       /* a packet socket that receives nothing */
    int sockets[TB_NETDEV_MAX_QUEUES]; /* the AF_XDP driver's, one for each queue */
    struct tb_packet_queue *queues[TB_NETDEV_MAX_QUEUES]; /* AF_PACKET's */
    unsigned socket_count;
    uint64_t kernel_drops;
};

/* Finds the interface that the device's arguments name, and becomes its `state`. */
struct tb_netdev *tb_netdev_open(struct tb_device *device, struct tb_error *error);
/* A packet socket on the interface that receives nothing; or -1. */
int tb_netdev_socket(const struct tb_netdev *netdev);
/* Opens the interface's filters, leaving its flags as they are. */
bool tb_netdev_open_filters(struct tb_device *device, struct tb_error *error);
/* The same, after starting DPDK's port. */
bool tb_netdev_start(struct tb_device *device, struct tb_error *error);
unsigned tb_netdev_mtu(const struct tb_netdev *netdev);
/* Gives the link's state and its MAC address. */
void tb_netdev_poll(struct tb_device *device, struct tb_device_status *status);
bool tb_netdev_is_gone(const struct tb_device *device, struct tb_error *why);
bool tb_netdev_close(struct tb_device *device);
