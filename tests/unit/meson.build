gtest = dependency('gtest', main: true)
unit_include = include_directories('.')

# Each folder sets `sources` and `needs`, and becomes one test program.
foreach suite : ['wire', 'auth', 'bfd', 'shard', 'port', 'export', 'cli', 'config', 'host', 'gen',
                 'engine', 'lsp', 'faults', 'threads', 'frr', 'incidents', 'history']
  sources = []
  needs = []
  subdir(suite)
  if sources.length() > 0
    test(suite,
      executable('test_' + suite, sources, include_directories: unit_include,
                 dependencies: [gtest, needs], override_options: ['optimization=0'],
                 cpp_args: ['-g1', '-Wno-missing-field-initializers']),
      # Meson's default would have calloc fill the engine's large, mostly untouched tables.
      env: {'MALLOC_PERTURB_': '0'},
      timeout: 480)
  endif
endforeach
