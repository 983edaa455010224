# Intel Ethernet 700 series.
# Checked against the driver's source; never run on hardware.
match: ["8086:0cf8", "8086:0d58", "8086:101f", "8086:104e", "8086:104f", "8086:1572", "8086:1574",
        "8086:1580", "8086:1581", "8086:1583", "8086:1584", "8086:1585", "8086:1586", "8086:1587",
        "8086:1588", "8086:1589", "8086:158a", "8086:158b", "8086:15ff", "8086:374c", "8086:37ce",
        "8086:37cf", "8086:37d0", "8086:37d1", "8086:37d2", "8086:37d3"]
rx-ring: 4096 # the most it has
tx-ring: 2048
# It stamps PTP frames only.
timestamps: false
rss: [ip, udp]
# It has no hash for MPLS, but its flow director matches bytes after Ethernet.
flows: [mpls-by-bytes, mpls-to-last-queue]
