# NVIDIA ConnectX-4 and later, and BlueField. The device stays bound to mlx5_core.
# Checked against the driver's source; never run on hardware.
match: ["15b3:1013", "15b3:1014", "15b3:1015", "15b3:1016", "15b3:1017", "15b3:1018", "15b3:1019",
        "15b3:101a", "15b3:101b", "15b3:101c", "15b3:101d", "15b3:101e", "15b3:101f", "15b3:1021",
        "15b3:a2d2", "15b3:a2d3", "15b3:a2d6", "15b3:a2dc"]
rx-ring: 8192
tx-ring: 2048
# Its clock can be read. The driver turns completion compression off to stamp every frame.
timestamps: true
# It hashes IP only, and matches a label only inside UDP or GRE.
rss: [ip, udp]
flows: mpls-to-last-queue
