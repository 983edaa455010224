# The virtual network, for the suites of whole engines. It is optimised, as it moves every frame.
network_dep = declare_dependency(
  link_with: static_library('network', 'network.cc', include_directories: unit_include,
                            dependencies: [gtest, api_dep], cpp_args: '-g1'),
  dependencies: api_dep)

sources = files(
  'changes_test.cc',
  'clients_test.cc',
  'crowd_test.cc',
  'fast_path_test.cc',
  'heads_test.cc',
  'keys_test.cc',
  'links_test.cc',
  'pairs_test.cc',
  'paths_test.cc',
  'peers_test.cc',
  'routes_test.cc',
  'restart_test.cc',
  'rules_test.cc',
  'script.cc',
  'slices_test.cc',
  'tails_test.cc',
  'verdict_test.cc',
)
needs = [network_dep]
