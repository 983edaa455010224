export_sources = files(
  'paths.c',
  'writer.c',
)
export_needs = [wire_dep]
export_dep = declare_dependency(
  link_with: static_library('tb_export', export_sources, include_directories: lib_include,
                            c_args: loop_args, dependencies: export_needs),
  include_directories: lib_include,
  dependencies: export_needs)
