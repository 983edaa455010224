# virtio-net in a guest, and virtio-user.
# Run in a QEMU guest; never with vhost-user or on hardware.
match: ["1af4:1000", "1af4:1041", virtio_user, net_virtio_user]
rx-ring: 1024
# The hypervisor sets the real size, which the driver does not tell. With QEMU's
# rx_queue_size=1024, say so in a copy of this file.
rx-depth: 256
tx-ring: 1024
timestamps: false
# Used only if the hypervisor offers RSS. There are no flow rules.
rss: [ip, udp]
