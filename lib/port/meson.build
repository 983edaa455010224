port_sources = files(
  'af_packet.c',
  'af_xdp.c',
  'args.c',
  'clock.c',
  'clockmap.c',
  'cpu.c',
  'device.c',
  'eal.c',
  'ethdev.c',
  'events.c',
  'filters.c',
  'flow.c',
  'follow.c',
  'gauge.c',
  'log.c',
  'memif.c',
  'memif_socket.c',
  'memory.c',
  'netdev.c',
  'packet_ring.c',
  'patience.c',
  'pci.c',
  'pool.c',
  'pulse.c',
  'queue.c',
  'relay.c',
  'sockets.c',
  'stamps.c',
  'tap.c',
  'telemetry.c',
)
port_needs = [wire_dep, dpdk, numa, threads, dependency('dl')]
port_dep = declare_dependency(
  link_with: static_library('tb_port', port_sources, include_directories: lib_include,
                            dependencies: port_needs,
                            c_args: '-DALLOW_EXPERIMENTAL_API'), # see compat.h
  link_args: ['-Wl,--export-dynamic-symbol=rte_intr_callback_unregister', # see memif.c
              '-Wl,--export-dynamic-symbol=__rte_panic', # see patience.c
              '-Wl,--undefined=tb_cpu_check'],
  include_directories: lib_include,
  dependencies: port_needs)
