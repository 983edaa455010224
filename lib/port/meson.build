port_sources = files(
)
port_needs = [wire_dep, dpdk, numa, threads]
port_dep = declare_dependency(
  link_with: static_library('tb_port', port_sources, include_directories: lib_include,
                            dependencies: port_needs),
  include_directories: lib_include,
  dependencies: port_needs)
