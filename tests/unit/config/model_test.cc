// What a valid file means.
#include "support.h"

namespace
{

TEST(Settings, HaveDefaults)
{
    Config config = parse("ports: {name: a, device: eth1}").valid();
    EXPECT_EQ(config->entry_count, 0U);
    EXPECT_EQ(config->dataplane.core_count, 0U);
    EXPECT_FALSE(config->dataplane.idle_poll);
    EXPECT_TRUE(config->dataplane.blind_grace);
    EXPECT_EQ(config->dataplane.max_sessions, 0U);
    EXPECT_EQ(config->dataplane.creation_rate, 500000U);
    EXPECT_EQ(config->dataplane.notification_rate, 100000U);
    EXPECT_EQ(config->dataplane.event_ring, 131072U);
    EXPECT_EQ(config->lsp_ping.rate, 2000U);
    EXPECT_EQ(config->frr.hold_us, 60000000U);
    EXPECT_STREQ(config->frr.address, "");
    EXPECT_STREQ(config->metrics.listen, "");
}

TEST(Settings, AreRead)
{
    Config config = parse(on_base(R"(version: 1
dataplane: {cores: [7, 2-3], idle: poll, max-sessions: 9, blind-grace: no, creation-rate: 5,
            notification-rate: 6, event-ring: 64}
lsp-ping: {rate: 8, sources: 10.0.0.0/8}
metrics: {listen: "[::1]:9784"}
frr: {listen: /run/bfdd.sock, hold: 2min})"))
                        .valid();
    const tb_dataplane_config &dataplane = config->dataplane;
    EXPECT_EQ(std::vector<int>(dataplane.cores, dataplane.cores + dataplane.core_count),
              (std::vector<int>{7, 2, 3}));
    EXPECT_TRUE(dataplane.idle_poll);
    EXPECT_FALSE(dataplane.blind_grace);
    EXPECT_EQ(dataplane.max_sessions, 9U);
    EXPECT_EQ(dataplane.creation_rate, 5U);
    EXPECT_EQ(dataplane.notification_rate, 6U);
    EXPECT_EQ(dataplane.event_ring, 64U);
    EXPECT_EQ(config->lsp_ping.rate, 8U);
    ASSERT_EQ(config->lsp_ping.source_count, 1U);
    EXPECT_EQ(config->lsp_ping.sources[0].bits, 8);
    EXPECT_STREQ(config->metrics.listen, "[::1]:9784");
    EXPECT_STREQ(config->frr.address, "/run/bfdd.sock");
    EXPECT_TRUE(config->frr.listen);
    EXPECT_EQ(config->frr.hold_us, 120000000U);
}

TEST(Ports, ShareADeviceByItsText)
{
    Config config = parse(R"(ports:
- {name: a, device: eth1, tap: t0, accept-zero-checksum: true}
- {name: b, device: "net_memif0,role=server"}
- {name: c, device: eth1, vlan: 11, driver: af_xdp, profile: x, mac: "02:00:00:00:00:0C"}
tails: {name: t, port: c, labels: 16})")
                        .valid();
    ASSERT_EQ(config->device_count, 2U);
    EXPECT_STREQ(config->ports[0].tap, "t0");
    EXPECT_TRUE(config->ports[0].accept_zero_checksum);
    EXPECT_EQ(config->ports[1].device, 1);
    EXPECT_EQ(config->ports[2].device, 0);
    EXPECT_EQ(config->ports[2].vlan, 11);
    EXPECT_TRUE(config->ports[2].has_mac);
    EXPECT_EQ(config->ports[2].mac.bytes[5], 12);
    EXPECT_EQ(config->devices[0].spec.driver, TB_DRIVER_AF_XDP);
    EXPECT_STREQ(config->devices[0].profile, "x");
    EXPECT_TRUE(config->devices[0].spec.promiscuous);
    EXPECT_FALSE(config->devices[1].spec.promiscuous);
    EXPECT_EQ(entry(config, "t").port, 2);
}

TEST(Ports, ChooseSourceAndNextHop)
{
    Config config = parse(R"(ports:
  name: a
  device: eth1
  addresses: ["fe80::2/64", 192.0.2.2/24, 10.0.0.2/8, "2001:db8::2/64"]
  gateways: ["fe80::1", 10.0.0.1]
  neighbors: {203.0.113.9: "02:00:00:00:00:01", 198.51.100.9: "02:00:00:00:00:02"})")
                        .valid();
    const char *rows[][3] = {
        {"10.9.9.9", "10.0.0.2", "10.9.9.9"},        {"198.51.100.1", "192.0.2.2", "10.0.0.1"},
        {"203.0.113.9", "192.0.2.2", "203.0.113.9"}, {"fe80::9", "fe80::2", "fe80::9"},
        {"2001:db8:1::1", "2001:db8::2", "fe80::1"},
    };
    for (const auto &row : rows) {
        tb_addr remote;
        ASSERT_TRUE(tb_addr_parse(row[0], &remote));
        EXPECT_EQ(text_of(*tb_port_source(config->ports, &remote)), row[1]);
        EXPECT_EQ(text_of(*tb_port_next_hop(config->ports, &remote)), row[2]);
    }
}

TEST(Tails, HaveDefaults)
{
    Config config = parse(on_base("tails: {name: t, labels: 1000-1999}")).valid();
    const tb_entry &tail = entry(config, "t");
    EXPECT_EQ(tail.role, TB_ROLE_TAIL);
    EXPECT_EQ(tb_entry_session_limit(&tail), 2000U);
    EXPECT_EQ(tail.dscp, 48);
    EXPECT_EQ(tail.bfd.multiplier, 3);
    EXPECT_EQ(tail.bfd.tx_us, 1000000U);
    EXPECT_EQ(tail.bfd.rx_us, 1000U);
    EXPECT_EQ(tail.bfd.keep_down_us, 300000000U);
    EXPECT_EQ(tail.bfd.notify, TB_NOTIFY_NEVER);
    EXPECT_TRUE(tail.bfd.independent);
    EXPECT_FALSE(tail.bfd.disabled);
    EXPECT_EQ(tail.keys.count, 0);
}

TEST(Tails, ExpandRangesOfGroups)
{
    Config config = parse(on_base(R"(tails:
  {name: t, groups: [232.1.1.255 - 232.1.2.1, "FF3E::1"], notify: until-acked, max-heads: 5,
   min-interval: 3.3ms, max-interval: 1s, keys: lab, enabled: false})"))
                        .valid();
    const tb_entry &tail = entry(config, "t");
    ASSERT_EQ(tail.group_count, 4U);
    EXPECT_EQ(text_of(tail.groups[1]), "232.1.2.0");
    EXPECT_EQ(text_of(tail.groups[3]), "ff3e::1");
    EXPECT_EQ(tb_entry_session_limit(&tail), 20U);
    EXPECT_EQ(tail.bfd.notify, TB_NOTIFY_UNTIL_ACKED);
    EXPECT_EQ(tail.min_interval_us, 3300U);
    EXPECT_EQ(tail.max_interval_us, 1000000U);
    EXPECT_TRUE(tail.bfd.disabled);
    EXPECT_EQ(tail.keys.keys[0].type, TB_AUTH_SHA1);
    EXPECT_EQ(secret_of(tail.keys.keys[0]), "hunter2");
}

TEST(Labels, AreIndexedInTheOrderWritten)
{
    Config config =
        parse(on_base("tails: {name: t, labels: [900-901, 20, 500-502, 503, 16]}")).valid();
    const tb_entry &tail = entry(config, "t");
    const uint32_t labels[] = {900, 901, 20, 500, 501, 502, 503, 16};
    ASSERT_EQ(tail.path_count, std::size(labels));
    uint32_t index;
    for (uint32_t i = 0; i < tail.path_count; i++) {
        EXPECT_EQ(tb_entry_label_at(&tail, i), labels[i]);
        ASSERT_TRUE(tb_entry_label_index(&tail, labels[i], &index));
        EXPECT_EQ(index, i);
    }
    for (uint32_t label : {15, 17, 499, 504, 902})
        EXPECT_FALSE(tb_labels_contain(&tail.labels, label)) << label;
}

TEST(Heads, TakeTheirSourceFromTheFamilyTheySend)
{
    Config config = parse(on_base(R"(heads:
- {name: a, labels: 100}
- {name: b, labels: 100, encapsulation: ipv6}
- {name: c, labels: 100, encapsulation: gach}
- {name: d, groups: "ff3e::1", ttl: 9}
- {name: e, labels: 100, local-address: 203.0.113.1})"))
                        .valid();
    EXPECT_EQ(text_of(entry(config, "a").local_address), "192.0.2.2");
    EXPECT_EQ(text_of(entry(config, "b").local_address), "2001:db8::2");
    EXPECT_EQ(text_of(entry(config, "c").local_address), "192.0.2.2");
    EXPECT_EQ(text_of(entry(config, "d").local_address), "2001:db8::2");
    EXPECT_EQ(text_of(entry(config, "e").local_address), "203.0.113.1");
    EXPECT_EQ(entry(config, "d").encapsulation, TB_ENCAP_IPV6);
    EXPECT_EQ(entry(config, "d").ttl, 9);
    EXPECT_EQ(entry(config, "a").bfd.tx_us, 1000000U);
}

TEST(Heads, DescribeTheirLsp)
{
    Config config = parse(on_base(R"(heads:
  {name: h, labels: 100-109, outer-labels: [0, 77], entropy-label: 99, muted: 103-104,
   next-hops: [192.0.2.7, 192.0.2.8], inner-destination: 127.0.0.1, discriminator: 0x10,
   fec: {type: mldp, root: 192.0.2.2, id: 5}, ping-jitter: 2s})"))
                        .valid();
    const tb_entry &head = entry(config, "h");
    ASSERT_EQ(head.push.count, 2);
    EXPECT_EQ(head.push.labels[1], 77U);
    EXPECT_EQ(head.entropy_label, 99U);
    EXPECT_TRUE(tb_labels_contain(&head.muted, 104));
    ASSERT_EQ(head.next_hop_count, 2U);
    EXPECT_EQ(text_of(head.next_hops[1]), "192.0.2.8");
    EXPECT_EQ(text_of(head.inner_destination), "127.0.0.1");
    EXPECT_EQ(head.discriminator, 16U);
    EXPECT_EQ(head.ping_jitter_ms, 2000U);
    EXPECT_EQ(head.ping_interval_us, 60000000U);
    EXPECT_EQ(tb_entry_session_limit(&head), 10U);
}

TEST(Heads, GetFewerTailsEachAsTheirRangeGrows)
{
    Config config = parse(on_base(R"(heads:
- {name: one, labels: 100, track: notify}
- {name: some, labels: 1000-1999, track: notify}
- {name: many, labels: 10000-19999, track: notify})"))
                        .valid();
    EXPECT_EQ(entry(config, "one").sessions_per_path, 1000U);
    EXPECT_EQ(entry(config, "some").sessions_per_path, 100U);
    EXPECT_EQ(tb_entry_session_limit(&entry(config, "many")), 170000U);
}

TEST(Heads, PassTheirParametersToExpectedTails)
{
    Config config = parse(on_base(R"(heads:
  tails: [10.0.0.1, {address: 10.0.0.2, report-interval: 5ms, track: verify}]
  name: h
  labels: 100
  track: poll
  multiplier: 7)"))
                        .valid();
    const tb_entry &head = entry(config, "h");
    ASSERT_EQ(head.expected_tail_count, 2U);
    EXPECT_EQ(head.bfd.poll_interval_us, 10000000U);
    EXPECT_EQ(head.expected_tails[0].bfd.rx_us, 1000000U);
    EXPECT_EQ(head.expected_tails[0].bfd.track, TB_TRACK_POLL);
    EXPECT_EQ(head.expected_tails[1].bfd.rx_us, 5000U);
    EXPECT_EQ(head.expected_tails[1].bfd.track, TB_TRACK_VERIFY);
    EXPECT_EQ(head.expected_tails[1].bfd.multiplier, 7);
}

TEST(Peers, HaveDefaultsByKind)
{
    Config config = parse(on_base(R"(peers:
- {name: near, address: 192.0.2.1}
- {name: far, address: 192.0.2.1, multihop: true, rx-interval: 0, interval: 4294967295us})"))
                        .valid();
    const tb_entry &near = entry(config, "near"), &far = entry(config, "far");
    EXPECT_EQ(near.bfd.tx_us, 300000U);
    EXPECT_EQ(near.bfd.rx_us, 300000U);
    EXPECT_EQ(near.bfd.echo_rx_us, 0U);
    EXPECT_EQ(near.min_ttl, 255);
    EXPECT_EQ(near.path_count, 1U);
    EXPECT_EQ(text_of(near.local_address), "192.0.2.2");
    EXPECT_EQ(far.min_ttl, 1);
    EXPECT_EQ(far.bfd.tx_us, UINT32_MAX);
    EXPECT_EQ(far.bfd.rx_us, 0U);
}

TEST(Peers, TakeEveryOption)
{
    Config config = parse(on_base(R"(peers:
  {name: p, address: 192.0.2.1, passive: true, demand: true, poll-interval: 2s, dscp: 0,
   echo-interval: 10ms, echo-rx-interval: 20ms, echo-source: 203.0.113.1,
   diag: reverse-concatenated-path-down, control-plane-independent: false})"))
                        .valid();
    const tb_entry &peer = entry(config, "p");
    EXPECT_TRUE(peer.bfd.passive);
    EXPECT_TRUE(peer.bfd.demand);
    EXPECT_FALSE(peer.bfd.independent);
    EXPECT_EQ(peer.bfd.poll_interval_us, 2000000U);
    EXPECT_EQ(peer.bfd.echo_tx_us, 10000U);
    EXPECT_EQ(peer.bfd.echo_rx_us, 20000U);
    EXPECT_EQ(peer.bfd.diag, 8);
    EXPECT_EQ(peer.dscp, 0);
    EXPECT_EQ(text_of(peer.echo_source), "203.0.113.1");
}

TEST(Ingresses, FollowTheirFecsFamily)
{
    Config config = parse(on_base(R"(ingresses:
- {name: a, push: 3, next-hop: 192.0.2.1, fec: {type: ldp, prefix: "2001:db8:9::/48"},
   demand: true, liveness-interval: 30s}
- {name: b, push: [], next-hop: 192.0.2.1, discriminator: 1, remote-discriminator: 2})"))
                        .valid();
    const tb_entry &a = entry(config, "a"), &b = entry(config, "b");
    EXPECT_EQ(a.push.count, 0);
    EXPECT_EQ(a.encapsulation, TB_ENCAP_IPV6);
    EXPECT_EQ(text_of(a.local_address), "2001:db8::2");
    EXPECT_EQ(text_of(a.next_hops[0]), "192.0.2.1");
    EXPECT_EQ(a.bfd.poll_interval_us, 30000000U);
    EXPECT_EQ(a.bfd.poll_wait_us, 1000000U);
    EXPECT_EQ(b.encapsulation, TB_ENCAP_IPV4);
    EXPECT_EQ(b.remote_discriminator, 2U);
}

TEST(Egresses, ShareImplicitNullAndMayBeStatic)
{
    Config config = parse(on_base(R"(egresses:
- {name: a, php: true, fec: {type: ldp, prefix: 10.0.0.1/32}}
- {name: b, labels: implicit-null, fec: {type: ldp, prefix: 10.0.0.2/32}}
- {name: c, labels: 100-109, discriminator: 1, remote-discriminator: 1, address: 10.0.0.1})"))
                        .valid();
    EXPECT_EQ(tb_entry_label_at(&entry(config, "a"), 0), 3U);
    EXPECT_EQ(tb_entry_label_at(&entry(config, "b"), 0), 3U);
    EXPECT_EQ(tb_entry_session_limit(&entry(config, "a")), 4U);
    EXPECT_EQ(tb_entry_session_limit(&entry(config, "c")), 10U);
}

// Type, address, bits, protocol, id, tunnel id, extended id, sender, LSP id, opaque bytes.
std::string fec_fields(const std::string &section, const std::string &text)
{
    Config config =
        parse(on_base(section + ": {name: e, labels: 16, fec: {" + text + "}}")).valid();
    const tb_fec &fec = entry(config, "e").fec;
    return (testing::Message() << +fec.type << "," << text_of(fec.address) << "," << +fec.bits
                               << "," << +fec.protocol << "," << fec.id << "," << fec.tunnel_id
                               << "," << text_of(fec.extended_id) << "," << text_of(fec.sender)
                               << "," << fec.lsp_id << "," << +fec.opaque_size)
        .GetString();
}

TEST(Fecs, FillTheFieldsOfTheirType)
{
    const char *rows[][3] = {
        {"egresses", "type: bgp, prefix: 10.0.0.0/8", "2,10.0.0.0,8,0,0,0,,,0,0"},
        {"egresses", "type: generic, prefix: 10.0.0.1", "3,10.0.0.1,32,0,0,0,,,0,0"},
        {"egresses", "type: sr-prefix, prefix: 10.0.0.1, protocol: isis",
         "4,10.0.0.1,32,2,0,0,,,0,0"},
        {"egresses", "type: rsvp, endpoint: 10.0.0.1, tunnel-id: 7, sender: 10.0.0.2, lsp-id: 8",
         "5,10.0.0.1,0,0,0,7,10.0.0.2,10.0.0.2,8,0"},
        {"egresses", "type: nil, label: 2", "6,,0,0,2,0,,,0,0"},
        {"tails",
         "type: rsvp-p2mp, p2mp-id: 0.0.1.1, tunnel-id: 7, extended-tunnel-id: 258,"
         " sender: 10.0.0.2, lsp-id: 8",
         "7,,0,0,257,7,0.0.1.2,10.0.0.2,8,0"},
        {"tails", "type: mldp, root: 10.0.0.1, opaque: 030001ff", "8,10.0.0.1,0,0,0,0,,,0,4"},
        {"tails", "type: mldp, root: 10.0.0.1, opaque: 01000400000005", "8,10.0.0.1,0,0,5,0,,,0,0"},
        {"tails", "type: sr-p2mp, root: 10.0.0.1, tree-id: 4, instance-id: 6",
         "9,10.0.0.1,0,0,4,0,,,6,0"},
    };
    for (const auto &row : rows)
        EXPECT_EQ(fec_fields(row[0], row[1]), row[2]) << row[1];
}

TEST(Entries, AreCreatedWithTheDefaultsOfAFile)
{
    Config config = parse(on_base("peers: {name: p, address: 192.0.2.1}")).valid();
    tb_entry *made = tb_entry_create(TB_ROLE_PEER, "p");
    tb_addr_parse("192.0.2.1", &made->address);
    tb_addr_parse("192.0.2.2", &made->local_address);
    EXPECT_TRUE(tb_entry_equal(made, &entry(config, "p")));
    tb_entry_release(made);
}

TEST(Model, HistoryIsOnAndBounded)
{
    auto history = [](const std::string &text) { return parse(on_base(text)).valid()->history; };
    EXPECT_FALSE(history("").off);
    EXPECT_TRUE(history("history: off").off);
    EXPECT_EQ(history("history: on").keep_us, 400 * 86400 * UINT64_C(1000000));
    EXPECT_EQ(history("history: {keep: 1.5 days}").keep_us, 36 * 3600 * UINT64_C(1000000));
    EXPECT_EQ(history("history: {keep: off}").keep_us, 0U);
    EXPECT_EQ(history("history: {keep: off}").max_bytes, 1U << 30);
    EXPECT_EQ(history("history: {max-size: 1.5 GiB}").max_bytes, 3U << 29);
    EXPECT_EQ(history("history: {max-size: 2G}").max_bytes, 1U << 31);
    EXPECT_EQ(history("history: {max-size: 500MB}").max_bytes, 500000000U);
    EXPECT_EQ(history("history: {max-size: 1048576}").max_bytes, 1U << 20);
}

} // namespace
