/* The Linux interface under an AF_PACKET or AF_XDP port. */
#pragma once

#include "port/internal.h"

#define TB_NETDEV_MAX_QUEUES 64

struct tb_netdev {
    char name[TB_DEVICE_NAME_MAX];
    unsigned index;
    int control;                       /* a packet socket that receives nothing */
    int sockets[TB_NETDEV_MAX_QUEUES]; /* the driver's, one for each queue */
    unsigned socket_count;
    uint64_t kernel_drops;
};

/* Finds the interface that the device's arguments name, and becomes its `state`. */
struct tb_netdev *tb_netdev_open(struct tb_device *device, struct tb_error *error);
/* A packet socket on the interface that receives nothing; or -1. */
int tb_netdev_socket(const struct tb_netdev *netdev);
/* Starts the port and opens the interface's filters, leaving its flags as they are. */
bool tb_netdev_start(struct tb_device *device, struct tb_error *error);
bool tb_netdev_link_up(const struct tb_netdev *netdev);
bool tb_netdev_close(struct tb_device *device);
