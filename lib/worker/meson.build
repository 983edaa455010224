worker_sources = files(
)
worker_needs = [shard_dep, port_dep]
worker_dep = declare_dependency(
  link_with: static_library('tb_worker', worker_sources, include_directories: lib_include,
                            dependencies: worker_needs),
  include_directories: lib_include,
  dependencies: worker_needs)
