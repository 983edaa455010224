sources = files('file_test.cc', 'outages_test.cc', 'query_test.cc', '../engine/script.cc')
needs = [network_dep, history_dep]
