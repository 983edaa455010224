# VMware's paravirtual NIC.
# Run in a QEMU guest; never under VMware.
match: "15ad:07b0"
rx-ring: 2048 # the driver fills two rings of this size
tx-ring: 1024
timestamps: false
rss: [ip, udp]
# Counters are a request to the hypervisor.
counter-interval: 100ms
