sources = files('heads_test.cpp', 'judge_test.cpp', 'peers_test.cpp')
needs = [gen_dep]
