control_sources = files(
)
control_needs = [worker_dep, client_dep, config_dep, libevent]
control_dep = declare_dependency(
  link_with: static_library('tb_control', control_sources, include_directories: lib_include,
                            dependencies: control_needs),
  include_directories: lib_include,
  dependencies: control_needs)
