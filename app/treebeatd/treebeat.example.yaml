# An example for treebeatd. Keep the sections that you need: only `ports` is required.
# Check it with `treebeatd -c FILE --check`. Every key is described in configuration.md.
version: 1

dataplane:
  idle: sleep                   # poll: never sleep, for the promptest verdicts
  # cores: [2-3]                # a worker on each; default: the last CPU allowed

ports:
  - name: core0
    device: eth1                # a Linux interface, a PCI address or a DPDK virtual device
    addresses: [192.0.2.2/24, "2001:db8::2/64"]
    gateways: [192.0.2.1, "2001:db8::1"]

keys:
  - name: lab
    id: 1
    type: meticulous-sha1
    secret: "change me"         # or secret-file: lab.key, which keeps it out of this file

# Watch trees that end here.
tails:
  - name: tv
    labels: 1000-10999
    heads: [198.51.100.0/24]
  - name: feeds
    groups: [232.1.1.1-232.1.1.100, "ff3e::8000:1"]
    notify: until-acked         # tell the head when the tree fails

# Send into trees that start here.
heads:
  - name: radio
    labels: 20000-20099
    interval: 100ms
    track: poll                 # learn which tails receive

# BFD with a router.
peers:
  - name: r1
    address: 192.0.2.1
    interval: 50ms
    keys: [lab]

# BFD into a point-to-point LSP, and at the end of one.
ingresses:
  - name: to-pe2
    push: [2000]
    next-hop: 192.0.2.1
    fec: {type: ldp, prefix: 198.51.100.2/32}
    interval: 50ms

egresses:
  - name: from-pe2
    labels: 30000
    fec: {type: ldp, prefix: 192.0.2.2/32}
    interval: 50ms

# history: {keep: 400d, max-size: 1GiB}
# metrics: {listen: "127.0.0.1:9784"}
# frr: {connect: "127.0.0.1:50700"}
