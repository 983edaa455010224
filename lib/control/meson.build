host_sources = files(
  'host.c',
  'host_receive.c',
  'host_send.c',
  'host_table.c',
  'membership.c',
  'membership_report.c',
  'neighbor.c',
)
host_dep = declare_dependency(
  link_with: static_library('tb_host', host_sources, dependencies: wire_dep),
  dependencies: wire_dep)

control_sources = files(
)
control_needs = [host_dep, worker_dep, client_dep, config_dep, libevent]
control_dep = declare_dependency(
  link_with: static_library('tb_control', control_sources, include_directories: lib_include,
                            dependencies: control_needs),
  include_directories: lib_include,
  dependencies: control_needs)
