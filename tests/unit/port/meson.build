# For every suite that includes port/ring_port.h.
ring_port_dep = declare_dependency(dependencies: [port_dep, cc.find_library('rte_net_ring')])

sources = files('clockmap_test.cc', 'device_test.cc', 'linux_test.cc', 'memif_test.cc',
                'profile_test.cc', 'ring_test.cc', 'trouble_test.cc')
needs = [ring_port_dep, config_dep]
