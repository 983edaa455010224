sources = files('threads_test.cc')
needs = [api_dep]
