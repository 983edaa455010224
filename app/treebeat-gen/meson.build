gen_sources = files(
  'capture.c',
  'faults.c',
  'frame.c',
  'heads.c',
  'judge.c',
  'ledger.c',
  'link_virtual.c',
  'memory.c',
  'neighbor.c',
  'options.c',
  'report.c',
  'run.c',
  'sessions.c',
  'sessions_receive.c',
  'stage.c',
  'usage.c',
  'values.c',
  'watch.c',
  'wheel.c',
)
gen_needs = [wire_dep, auth_dep, bfd_dep, client_dep, jansson, pcap, threads, libm]

# All but the DPDK port, so that the tests can run it on a virtual clock.
gen_dep = declare_dependency(
  link_with: static_library('tb_gen', gen_sources, dependencies: gen_needs),
  include_directories: include_directories('.'),
  dependencies: gen_needs)

treebeat_gen = executable('treebeat-gen', 'main.c', 'link_dpdk.c',
  dependencies: [gen_dep, port_dep], install: true)
install_man('treebeat-gen.1')
