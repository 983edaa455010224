bfd_sources = files(
)
bfd_needs = [wire_dep]
bfd_dep = declare_dependency(
  link_with: static_library('tb_bfd', bfd_sources, include_directories: lib_include,
                            dependencies: bfd_needs),
  include_directories: lib_include,
  dependencies: bfd_needs)
