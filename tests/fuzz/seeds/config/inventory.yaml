ports: {name: a, device: eth1, addresses: 192.0.2.2/24}
tails: {name: t, inventory: a.csv, hold-off: 1s}
heads: {name: h, inventory: a.csv, muted: b, concatenated-path-down: 17}
#set
t
revert=off
#csv
LSPs
Name;Label;Head;Standby For;Discriminator;FEC;Via
a;1.042;192.0.2.2;;7;"{type: mldp, root: 192.0.2.2, id: 5}";p1 p2
b;17,0;;a;;;"p""3"
