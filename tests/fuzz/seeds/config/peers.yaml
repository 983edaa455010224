version: 1
dataplane: {cores: [1, 4-5], idle: poll, max-sessions: 100, event-ring: 1024}
lsp-ping: {rate: 10, sources: 10.0.0.0/8}
metrics: {listen: "[::1]:9784"}
frr: {connect: /run/bfdd.sock, hold: 1min}
ports:
- {name: p, device: eth1, vlan: 1, driver: af_xdp, tap: t0, addresses: "fe80::2/64"}
- {name: q, device: eth1, addresses: 192.0.2.2, neighbors: {10.0.0.1: "02:00:00:00:00:01"}}
keys:
- {name: k, id: 1, type: md5, secret: "x"}
- {name: l, id: 2, type: sha1, secret-hex: 00ff}
peers:
- {name: a, port: p, address: "fe80::1", keys: [k, l], echo-interval: 10ms, rx-interval: 0}
#add
peers: {name: b, port: q, address: 10.0.0.1, multihop: yes, min-ttl: 250, keys: k}
#set
k
secret-file=y
