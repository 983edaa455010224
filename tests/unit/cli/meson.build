sources = files('commands_test.cc', 'doctor_test.cc', 'loop_test.cc')

# The tests run the real program, so building them has to build it.
treebeat_is_built = custom_target(output: 'treebeat_is_built.h', command: ['touch', '@OUTPUT@'],
  depends: treebeat_exe)
needs = [client_dep, pcap, threads, declare_dependency(sources: treebeat_is_built,
  compile_args: '-DTREEBEAT_PATH="@0@"'.format(treebeat_exe.full_path()))]
needs += declare_dependency(sources: files('../../../app/treebeat/doctor/loop_verdicts.c'),
  include_directories: include_directories('../../../app/treebeat'))
