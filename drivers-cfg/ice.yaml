# Intel Ethernet 800 series. Without its DDP package (ice.pkg) the driver does not start.
# Checked against the driver's source; never run on hardware.
match: ["8086:0dbd", "8086:0dcd", "8086:124c", "8086:124d", "8086:124e", "8086:124f", "8086:151d",
        "8086:1591", "8086:1592", "8086:1593", "8086:1599", "8086:159a", "8086:159b", "8086:1888",
        "8086:188a", "8086:188b", "8086:188c", "8086:188d", "8086:188e", "8086:1890", "8086:1891",
        "8086:1892", "8086:1893", "8086:1894", "8086:1897", "8086:1898", "8086:1899", "8086:189a",
        "8086:579c", "8086:579d", "8086:579e", "8086:579f"]
# Descriptors are written back after 2 us, so that a lone frame is seen at once.
arguments: {rx_low_latency: 1}
rx-ring: 4096 # the most it has
tx-ring: 2048
# Frames are stamped, but the clock cannot be read: it is mapped from the frames.
timestamps: true
rss: [ip, udp]
flows: [mpls-hash, mpls-to-last-queue]
