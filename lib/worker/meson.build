worker_sources = files(
  'admit.c',
  'command.c',
  'deliver.c',
  'demux.c',
  'echo.c',
  'gap.c',
  'image.c',
  'judge.c',
  'outbox.c',
  'poll.c',
  'punt.c',
  'refusal.c',
  'repeat.c',
  'report.c',
  'ring.c',
  'roll_call.c',
  'send.c',
  'sequence.c',
  'session.c',
  'watch.c',
  'worker.c',
)
worker_needs = [shard_dep, port_dep]
worker_dep = declare_dependency(
  link_with: static_library('tb_worker', worker_sources, include_directories: lib_include,
                            dependencies: worker_needs),
  include_directories: lib_include,
  dependencies: worker_needs)
