# virtio-net in a guest, and virtio-user.
# Checked against the driver's source; never run in a guest.
match: ["1af4:1000", "1af4:1041", virtio_user, net_virtio_user]
# The hypervisor sets the real size (QEMU: rx_queue_size, 256 unless raised to 1024).
rx-ring: 1024
tx-ring: 1024
timestamps: false
# Used only if the hypervisor offers RSS. There are no flow rules.
rss: [ip, udp]
