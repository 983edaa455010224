metrics_sources = files(
  'metrics.c',
  'page.c',
  'telemetry.c',
  'text.c',
  'totals.c',
)
metrics_needs = [api_dep]
metrics_dep = declare_dependency(
  link_with: static_library('tb_metrics', metrics_sources, include_directories: lib_include,
                            dependencies: metrics_needs),
  include_directories: lib_include,
  dependencies: metrics_needs)
