history_sources = files(
  'causes.c',
  'causes_model.c',
  'incidents.c',
  'incidents_text.c',
  'query.c',
  'query_choice.c',
  'schema.c',
)
history_needs = [base_dep, client_dep, sqlite]
history_dep = declare_dependency(
  link_with: static_library('tb_history', history_sources, include_directories: lib_include,
                            dependencies: history_needs),
  include_directories: lib_include,
  dependencies: history_needs)
