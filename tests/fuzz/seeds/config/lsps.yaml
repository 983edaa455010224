ports: {name: p, device: eth1, addresses: 192.0.2.2/24, gateways: 192.0.2.1}
ingresses:
- name: a
  push: [2000]
  next-hop: 192.0.2.1
  demand: true
  liveness-interval: 5 s
  fec: {type: rsvp, endpoint: 10.0.0.1, tunnel-id: 1, sender: 192.0.2.2, lsp-id: 2}
egresses:
- {name: b, php: true, fec: {type: sr-prefix, prefix: 10.0.0.0/24, protocol: isis}}
- {name: c, labels: 40, discriminator: 2, remote-discriminator: 1, reverse-push: 41,
   next-hop: 192.0.2.1, encapsulation: gach}
#set
a
push=implicit-null
interval=
