bfd_sources = files(
  'client.c',
  'echo.c',
  'egress.c',
  'head.c',
  'ingress.c',
  'negotiate.c',
  'pause.c',
  'peer.c',
  'role.c',
  'session.c',
  'tail.c',
)
bfd_needs = [wire_dep]
bfd_dep = declare_dependency(
  link_with: static_library('tb_bfd', bfd_sources, include_directories: lib_include,
                            c_args: loop_args, dependencies: bfd_needs),
  include_directories: lib_include,
  dependencies: bfd_needs)
