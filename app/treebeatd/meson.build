log_dep = declare_dependency(
  link_with: static_library('treebeatd_log', 'log_events.c', 'log_incidents.c', 'log_page.c',
                            dependencies: history_dep),
  include_directories: '.')

treebeatd = executable('treebeatd',
  files(
    'capture_file.c',
    'daemon.c',
    'hardware.c',
    'historian.c',
    'keeper.c',
    'log.c',
    'main.c',
    'minder.c',
    'options.c',
    'parcel.c',
    'replay.c',
    'restart.c',
    'run_dir.c',
    'saved_paths.c',
    'saved_sessions.c',
    'state_dir.c',
    'succession.c',
    'supervisor.c',
    'survey.c',
  ),
  dependencies: [metrics_dep, frr_dep, history_dep, log_dep, pcap, systemd, zlib],
  install: true)

install_man('treebeatd.1')
custom_target('treebeat.yaml.5', input: meson.project_source_root() / 'docs/configuration.md',
  output: 'treebeat.yaml.5', capture: true,
  command: [find_program(meson.project_source_root() / 'scripts/man_page.py'), '@INPUT@'],
  install: true, install_dir: get_option('mandir') / 'man5')
install_data('treebeat.example.yaml', install_dir: get_option('datadir') / 'doc/treebeat/examples')
configure_file(input: 'treebeatd.service.in', output: 'treebeatd.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system')
