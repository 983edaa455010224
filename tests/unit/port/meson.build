# For every suite that includes port/ring_port.h.
ring_port_dep = declare_dependency(dependencies: [port_dep, cc.find_library('rte_net_ring')])

sources = files('clockmap_test.cpp', 'device_test.cpp', 'linux_test.cpp', 'memif_test.cpp',
                'profile_test.cpp', 'ring_test.cpp')
needs = [ring_port_dep, config_dep]
