sources = files(
  '../engine/script.cc',
  'congestion_test.cc',
  'flood_test.cc',
  'sending_test.cc',
  'shards.c',
  'simulation_test.cc',
  'stall_test.cc',
  'stamp_test.cc',
)
needs = [network_dep, ring_port_dep]
