sources = files('directory_test.cc', 'wheel_test.cc')
needs = [shard_dep]
