host_sources = files(
  'host.c',
  'membership.c',
  'membership_report.c',
  'neighbor.c',
  'receive.c',
  'send.c',
  'table.c',
)
host_needs = [wire_dep]
host_dep = declare_dependency(
  link_with: static_library('tb_host', host_sources, include_directories: lib_include,
                            c_args: loop_args, dependencies: host_needs),
  include_directories: lib_include,
  dependencies: host_needs)
