config_sources = files(
)
config_needs = [auth_dep, bfd_dep, yaml]
config_dep = declare_dependency(
  link_with: static_library('tb_config', config_sources, include_directories: lib_include,
                            dependencies: config_needs),
  include_directories: lib_include,
  dependencies: config_needs)
