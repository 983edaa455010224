# A Linux interface through AF_PACKET. Run on veth only; never on hardware.
match: net_af_packet
# Frames go through the queueing discipline, where tc and tcpdump see them.
arguments: {qdisc_bypass: 0}
# Becomes framecnt. A frame takes 4 KiB of locked memory; the ring is halved until it fits.
rx-ring: 8192
# Those that DPDK 24.11 offers are the kernel's, from the wall clock.
timestamps: false
