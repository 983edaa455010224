sources = files(
  'announce_test.cc',
  'command_test.cc',
  'egress_test.cc',
  'ingress_test.cc',
  'responder_test.cc',
  'session_test.cc',
)
needs = [network_dep]
