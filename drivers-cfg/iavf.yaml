# Virtual functions of Intel 700 and 800 series. Multicast needs, on the host:
#   ip link set PF vf N trust on
# Checked against the driver's source; never run on hardware.
match: ["8086:154c", "8086:1571", "8086:1889", "8086:374d", "8086:37cd"]
rx-ring: 4096 # the most it has
tx-ring: 2048
# With timestamps on, the driver's receive call asks the host for the time every few
# milliseconds and waits for the answer, which would stall a worker.
timestamps: false
rss: [ip, udp]
flows: mpls-to-last-queue
# Counters, too, are a request to the host.
counter-interval: 100ms
