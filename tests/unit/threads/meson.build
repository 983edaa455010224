sources = files('threads_test.cc')
needs = [control_dep]
