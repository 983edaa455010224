# Target NAME is built from NAME.c, and seeded from seeds/NAME.
fuzz_targets = {
  'config': [config_dep],
}

foreach name, needs : fuzz_targets
  executable('fuzz_' + name, name + '.c', dependencies: needs, link_args: '-fsanitize=fuzzer')
endforeach
