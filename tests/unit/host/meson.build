sources = files('membership_test.cc', 'neighbor_test.cc')
needs = [host_dep, pcap]
