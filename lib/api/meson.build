api_sources = files(
  'api.c',
  'capture.c',
  'config.c',
  'dispatch.c',
  'edit.c',
  'jobs.c',
  'paths.c',
  'ping.c',
  'poll.c',
  'refresh.c',
  'reload.c',
  'restart.c',
  'stats.c',
  'summary.c',
)
api_needs = [lsp_ping_dep, client_dep, libevent]
api_dep = declare_dependency(
  link_with: static_library('tb_api', api_sources, include_directories: lib_include,
                            dependencies: api_needs),
  include_directories: lib_include,
  dependencies: api_needs)
