host_sources = files(
  'host.c',
  'host_receive.c',
  'host_send.c',
  'host_table.c',
  'membership.c',
  'membership_report.c',
  'neighbor.c',
)
host_dep = declare_dependency(
  link_with: static_library('tb_host', host_sources, dependencies: wire_dep),
  dependencies: wire_dep)

control_sources = files(
  'alarms.c',
  'assemble.c',
  'clients.c',
  'dispatch.c',
  'engine.c',
  'entries.c',
  'health.c',
  'learn.c',
  'paths.c',
  'ping.c',
  'ping_bootstrap.c',
  'ping_command.c',
  'ping_fecs.c',
  'ping_reply.c',
  'ping_requester.c',
  'ping_responder.c',
  'ping_timers.c',
  'publish.c',
  'reconcile.c',
  'reload.c',
  'request_capture.c',
  'request_edit.c',
  'request_list.c',
  'request_poll.c',
  'route.c',
  'service.c',
  'sessions.c',
  'stats.c',
  'tap.c',
  'version.c',
)
control_needs = [host_dep, worker_dep, client_dep, config_dep, libevent, threads]
control_dep = declare_dependency(
  link_with: static_library('tb_control', control_sources, include_directories: lib_include,
                            dependencies: control_needs),
  include_directories: lib_include,
  dependencies: control_needs)
