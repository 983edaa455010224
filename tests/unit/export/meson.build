sources = files('format_test.cc', 'reader_test.cc')
needs = [client_dep, threads]
