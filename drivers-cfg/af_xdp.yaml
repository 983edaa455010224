# A Linux interface through AF_XDP. Run on veth only; never on hardware or in zero-copy mode.
match: net_af_xdp
# With a budget of 0 the driver may sleep for a second in its receive call.
arguments: {busy_budget: 64}
rx-ring: 2048 # the driver lends the kernel no more buffers than this
tx-ring: 2048
timestamps: false
