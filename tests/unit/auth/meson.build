sources = files('auth_test.cc')
needs = [auth_dep, pcap]
