rig_needs = declare_dependency(include_directories: '../unit', dependencies: api_dep)
rig_dep = declare_dependency(link_whole: static_library('rig', 'rig.c', c_args: loop_args,
                                                        dependencies: rig_needs),
                             dependencies: rig_needs)

# Target NAME is built from NAME.c, and seeded from seeds/NAME.
fuzz_targets = {
  'config': [config_dep],
  'control': [rig_dep],
  'frame': [rig_dep],
  'lsp_ping': [rig_dep],
  'frr': [rig_dep, frr_dep],
}

foreach name, needs : fuzz_targets
  executable('fuzz_' + name, name + '.c', dependencies: needs, link_args: '-fsanitize=fuzzer')
endforeach
