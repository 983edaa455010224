sources = files(
  '../engine/script.cc',
  'congestion_test.cc',
  'device_test.cc',
  'far_end.cc',
  'far_multipoint.cc',
  'far_point.cc',
  'flood_test.cc',
  'roles_test.cc',
  'sending_test.cc',
  'shards.c',
  'simulation_test.cc',
  'stall_test.cc',
  'stamp_test.cc',
)
needs = [network_dep, ring_port_dep]
