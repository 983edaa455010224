lsp_ping_sources = files(
  'bootstrap.c',
  'command.c',
  'fecs.c',
  'lsp_ping.c',
  'mapping.c',
  'reply.c',
  'requester.c',
  'responder.c',
  'timers.c',
)
lsp_ping_needs = [engine_dep]
lsp_ping_dep = declare_dependency(
  link_with: static_library('tb_lsp_ping', lsp_ping_sources, include_directories: lib_include,
                            dependencies: lsp_ping_needs),
  include_directories: lib_include,
  dependencies: lsp_ping_needs)
