# A Linux interface through AF_PACKET. Run on veth only; never on hardware.
match: net_af_packet
# Frames go through the queueing discipline, where tc and tcpdump see them.
arguments: {qdisc_bypass: 0}
# Becomes framecnt. A slot takes 2 KiB; longer frames wait beside the ring.
rx-ring: 8192
timestamps: false
