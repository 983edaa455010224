# Shared memory to another process: treebeat, treebeat-gen, dpdk-testpmd or VPP.
# The client chooses the sizes; a server follows it.
match: net_memif
# 25 cache lines: an odd number spreads the slots over the cache, and a full frame fits.
arguments: {bsize: 1600}
rx-ring: 16384 # becomes rsize, for both directions; the most the driver allows
# Both ends must have the same number. For more, add queues=N to the device.
queues: 1
timestamps: false
