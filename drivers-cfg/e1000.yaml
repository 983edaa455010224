# Intel 8254x and 8257x, which hypervisors emulate as e1000 and e1000e.
# Run in a QEMU guest; never on hardware.
match: ["8086:100e", "8086:100f", "8086:105e", "8086:107d", "8086:10d3", "8086:10f6"]
rx-ring: 4096 # the most it has
tx-ring: 1024
# The driver offers two, but what is sent on the second may never leave.
queues: 1
timestamps: false
# Under a hypervisor, each of some sixty registers is a trap.
counter-interval: 100ms
