client_sources = files(
)
client_needs = [export_dep, jansson]
client_dep = declare_dependency(
  link_with: static_library('tb_client', client_sources, include_directories: lib_include,
                            dependencies: client_needs),
  include_directories: lib_include,
  dependencies: client_needs)
