sources = files('heads_test.cc', 'judge_test.cc', 'peers_test.cc')
needs = [gen_dep]
