wire_sources = files(
  'addr.c',
  'arp.c',
  'control.c',
  'drop.c',
  'encap.c',
  'fec.c',
  'fec_tlv.c',
  'group.c',
  'icmp.c',
  'lsp_ping.c',
  'offload.c',
  'packet.c',
  'vlan.c',
)
wire_needs = [base_dep]
wire_dep = declare_dependency(
  link_with: static_library('tb_wire', wire_sources, include_directories: lib_include,
                            dependencies: wire_needs),
  include_directories: lib_include,
  dependencies: wire_needs)
