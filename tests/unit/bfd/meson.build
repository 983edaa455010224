sources = files(
  'active_tail_test.cc',
  'client_test.cc',
  'lsp_test.cc',
  'multipoint_test.cc',
  'peer_test.cc',
  'poll_test.cc',
  'property_test.cc',
  'simulator.cc',
)
needs = [bfd_dep]
