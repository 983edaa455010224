auth_sources = files(
  'auth.c',
  'digest.c',
)
auth_needs = [wire_dep, ipsec_mb]
auth_dep = declare_dependency(
  link_with: static_library('tb_auth', auth_sources, include_directories: lib_include,
                            dependencies: auth_needs),
  include_directories: lib_include,
  dependencies: auth_needs)
