sources = files(
  'link_test.cc',
  'place_test.cc',
  'session_test.cc',
  'tap_test.cc',
)
needs = [network_dep, frr_dep]
