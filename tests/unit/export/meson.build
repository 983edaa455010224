sources = files('format_test.cpp', 'reader_test.cpp')
needs = [client_dep, threads]
