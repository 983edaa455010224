ports: {name: p, device: eth1, addresses: [192.0.2.2/24, "2001:db8::2/64"], max-tx-rate: 900000}
tails:
- {name: a, labels: [100-199, 50], notify: brief, heads: 10.0.0.0/8, max-interval: 3.3ms}
- {name: b, labels: 300-309, fec: {type: mldp, root: 10.0.0.1, id: 5}, bootstrap: lsp-ping}
- {name: c, groups: [232.1.1.1-232.1.1.9, "ff3e::1"], max-heads: 4}
heads:
- &h {name: d, labels: 100-103, track: verify, tails: [10.0.0.1, {address: 10.0.0.2, track: poll}]}
- {<<: *h, name: e, outer-labels: [0, 20], entropy-label: 99, muted: 101, next-hops: 192.0.2.1}
#add
heads: {name: f, labels: 16, fec: {type: sr-p2mp, root: "2001:db8::2", tree-id: 1}, ping-jitter: 1s}
#set
d
groups=232.1.1.1
discriminator=0x10
