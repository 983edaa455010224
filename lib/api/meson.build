api_sources = files(
  'api.c',
  'capture.c',
  'dispatch.c',
  'edit.c',
  'paths.c',
  'ping.c',
  'poll.c',
  'refresh.c',
  'reload.c',
  'stats.c',
)
api_needs = [lsp_ping_dep, client_dep, libevent, threads]
api_dep = declare_dependency(
  link_with: static_library('tb_api', api_sources, include_directories: lib_include,
                            dependencies: api_needs),
  include_directories: lib_include,
  dependencies: api_needs)
