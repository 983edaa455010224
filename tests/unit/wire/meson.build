sources = files('lsp_ping_test.cc', 'packet_test.cc', 'values_test.cc')
needs = [wire_dep, pcap]
