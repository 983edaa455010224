history_sources = files(
  'backlog.c',
  'causes.c',
  'causes_model.c',
  'headlines.c',
  'incidents.c',
  'incidents_text.c',
  'query.c',
  'query_choice.c',
  'query_incident.c',
  'schema.c',
  'store.c',
  'store_notes.c',
  'store_outages.c',
  'store_prune.c',
  'store_sql.c',
  'store_subjects.c',
  'tracker.c',
  'tracker_paths.c',
  'tracker_sessions.c',
  'tracker_status.c',
  'writer.c',
)
history_needs = [base_dep, client_dep, sqlite]
history_dep = declare_dependency(
  link_with: static_library('tb_history', history_sources, include_directories: lib_include,
                            dependencies: history_needs),
  include_directories: lib_include,
  dependencies: history_needs)
