sources = files('causes_test.cc', 'headlines_test.cc', 'incidents_test.cc', 'log_test.cc',
                'topology_test.cc')
needs = [history_dep, log_dep]
