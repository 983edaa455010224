frr_sources = files(
  'carry.c',
  'frr.c',
  'link.c',
  'message.c',
  'news.c',
  'place.c',
  'sessions.c',
  'socket.c',
  'watch.c',
)
frr_needs = [engine_dep, libevent]
frr_dep = declare_dependency(
  link_with: static_library('tb_frr', frr_sources, include_directories: lib_include,
                            dependencies: frr_needs),
  include_directories: lib_include,
  dependencies: frr_needs)
