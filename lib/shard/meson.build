shard_sources = files(
  'arena.c',
  'directory.c',
  'shard.c',
  'wheel.c',
)
shard_needs = [auth_dep, bfd_dep, dpdk, numa]
shard_dep = declare_dependency(
  link_with: static_library('tb_shard', shard_sources, include_directories: lib_include,
                            c_args: loop_args, dependencies: shard_needs),
  include_directories: lib_include,
  dependencies: shard_needs)
