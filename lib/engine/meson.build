# A file calls only those before it.
engine_sources = files(
  'view.c',
  'alarms.c',
  'agenda.c',
  'congestion.c',
  'version.c',
  'paths.c',
  'route.c',
  'frames.c',
  'tap.c',
  'reasons.c',
  'rows.c',
  'sessions.c',
  'reports.c',
  'learn.c',
  'clients.c',
  'reconcile.c',
  'entries.c',
  'change.c',
  'health.c',
  'engine.c',
  'assemble.c',
)
engine_needs = [host_dep, worker_dep, client_dep, config_dep]
engine_dep = declare_dependency(
  link_with: static_library('tb_engine', engine_sources, include_directories: lib_include,
                            dependencies: engine_needs),
  include_directories: lib_include,
  dependencies: engine_needs)
