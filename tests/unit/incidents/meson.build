sources = files('causes_test.cc', 'incidents_test.cc', 'topology_test.cc')
needs = [history_dep]
