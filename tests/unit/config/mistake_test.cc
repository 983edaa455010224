// What is refused, where, and in which words.
#include "support.h"

namespace
{

struct Row {
    const char *text, *cause;
};

// Each row's text is one line, between `before` and `after`.
void expect_refused(const std::string &before, const std::string &after,
                    std::initializer_list<Row> rows)
{
    unsigned line = 1;
    for (char c : before)
        line += c == '\n';
    for (const Row &row : rows)
        EXPECT_TRUE(
            refused(parse(std::string(before).append(row.text).append(after)), line, row.cause))
            << row.text;
}

TEST(Mistakes, NameFileLineEntryKeyAndCause)
{
    EXPECT_EQ(parse(on_base("peers:\n- name: r1\n  address: 192.0.2.1\n  interval: 50\n")).mistake,
              "t.yaml:6: peer \"r1\": interval: \"50\" needs a unit: us, ms, s, min, h or d");
}

TEST(Mistakes, InSettings)
{
    expect_refused(on_base(""), "",
                   {
                       {"future: 1\nversion: 1", "unknown key \"future\""},
                       {"version: 2\nfuture: 1", "version 2 needs a newer treebeat"},
                       {"dataplane: {cores: [1, 0-2]}", "core 1 is listed twice"},
                       {"dataplane: {cores: 0-128}", "more than 128 cores"},
                       {"dataplane: {event-ring: 1000}", "not a power of two, such as 1024"},
                       {"dataplane: {max-sessions: 99999999999999999999999}", "from 1 to 16000000"},
                       {"history: 30d", "neither off nor settings"},
                       {"history: {keep: 30}", "needs a unit"},
                       {"history: {keep: 36501d}", "from 1ms to 36500d"},
                       {"history: {max-size: 500}", "not a size from 1MiB to 1024GiB"},
                       {"history: {max-size: 5 miles}", "not a size"},
                       {"history: {max-size: GiB}", "not a size"},
                       {"metrics: {listen: 9784}", "not HOST:PORT"},
                       {"metrics: {listen: 'a:65536'}", "not HOST:PORT"},
                       {"frr: {connect: /a, listen: /b}", "not both"},
                       {"lsp-ping: {sources: []}", "leave the key out to allow all"},
                   });
    EXPECT_TRUE(refused(parse(""), 1, "\"ports\" is missing"));
}

TEST(Mistakes, InPorts)
{
    expect_refused(
        "ports:\n- {name: a, device: e, driver: af_xdp, profile: x, tap: t}\n- {", "}",
        {
            {"name: a, device: f", "name is taken"},
            {"name: b", "\"device\" is missing"},
            {"name: b, device: e", "needs a different vlan"},
            {"name: b, device: e, vlan: 4095", "from 1 to 4094"},
            {"name: b, device: e, vlan: [1, 0]", "from 1 to 4094"},
            {"name: b, device: e, vlan: [1, 2, 3]", "or two as [outer, inner]"},
            {"name: b, device: e, vlan-type: 802.1ad", "no effect without"},
            {"name: b, device: e, vlan: 1, vlan-type: qinq", "is not 802.1q"},
            {"name: b, device: e, vlan: 1, vlan-type: [802.1ad, 802.1q]", "more types"},
            {"name: b, device: e, vlan: 1, driver: af_packet", "another driver"},
            {"name: b, device: e, vlan: 1, profile: y", "another profile"},
            {"name: b, device: f, tap: t", "same tap"},
            {"name: b, device: f, tap: a-very-long-name", "1 to 15 bytes"},
            {"name: b, device: net_memif0,role=server", "a value with a comma needs quotes"},
            {"name: b, device: '0000:3b:00.0', driver: af_xdp",
             "only for a device that is a Linux"},
            {"name: b, device: f, mac: '01:00:5e:00:00:01'", "not a unicast MAC"},
            {"name: b, device: f, addresses: 10.0.0.1/33", "not an IP address or prefix"},
            {"name: b, device: f, addresses: 10.0.0.1/24, gateways: 10.0.1.1", "gateway 10.0.1.1"},
            {"name: b, device: f, neighbors: {10.0.0.1: 02-00-00-00-00-01, 10.0.0.1: "
             "02-00-00-00-00-02}",
             "10.0.0.1 is listed twice"},
        });
}

TEST(Mistakes, OnAPortWithoutAddresses)
{
    expect_refused(
        "ports: [{name: a, device: e}, {name: b, device: f, addresses: '2001:db8::2'}]\n", "",
        {
            {"tails: {name: t, labels: 16}", "\"port\" is missing"},
            {"tails: {name: t, port: c, labels: 16}", "no port named \"c\"; the ports are a, b"},
            {"tails: {name: t, port: a, labels: 16, notify: brief}", "needs an IP address"},
            {"tails: {name: t, port: b, groups: 232.1.1.1, notify: brief}",
             "needs an IPv4 address"},
            {"heads: {name: h, port: b, labels: 16}", "needs an IPv4 address"},
            {"peers: {name: p, port: b, address: 'fe80::1'}", "needs a link-local IPv6 address"},
            {"peers: {name: p, port: b, address: '2001:db8::1', multihop: true}", "IPv6 gateway"},
        });
}

TEST(Mistakes, InKeysNeverShowASecret)
{
    const Row rows[] = {
        {"type: md5, secret: hunter2hunter2abc", "1 to 16 bytes for this type, and has 17"},
        {"type: simple, secret: hunter2hunter2abc", "1 to 16 bytes"},
        {"type: sha1, secret: hunter2hunter2hunter2", "1 to 20 bytes"},
        {"type: sha1, secret: ''", "and has 0"},
        {"type: sha1", "needs secret, secret-hex or secret-file"},
        {"type: sha1, secret: a, secret-hex: 00", "only one of"},
        {"type: sha1, secret-hex: hunter2", "hexadecimal"},
        {"type: sha1, secret: a,hunter2", "a value with a comma needs quotes"},
        {"type: sha1, secret:hunter2", "a space after the colon"},
        {"type: sha1, secert: hunter2", "did you mean \"secret\"?"},
        {"type: sha1 hunter2", "is not one of"},
        {"type: sha1, secret: *hunter2", "in quotes"},
        {"type: sha1, secret: !hunter2 x", "in quotes"},
        {"type: sha1, secret: “hunter2”", "curly quotation mark"},
    };
    for (const Row &row : rows) {
        Outcome outcome = parse(std::string(PORTS) + "keys: {name: k, id: 1, " + row.text + "}");
        EXPECT_TRUE(refused(outcome, 2, row.cause)) << row.text;
        EXPECT_EQ(outcome.mistake.find("hunter"), std::string::npos) << outcome.mistake;
    }
}

TEST(Mistakes, InNames)
{
    expect_refused(on_base("tails: {labels: 16, name: "), "}",
                   {
                       {"''", "1 to 63 bytes"},
                       {"éééééééééééééééééééééééééééééééé", "and has 64"},
                       {R"("a\e[2J")", "\"a?[2J\" has a control character"},
                       {R"("a\u009b")", "control character"},
                       {R"("a\0b")", "zero byte"},
                       {"frr", "reserved"},
                       {"'frr:1'", "reserved"},
                   });
}

TEST(Mistakes, InTails)
{
    expect_refused(
        on_base("tails: {name: t, "), "}",
        {
            {"max-heads: 1", "needs \"labels\" or \"groups\""},
            {"labels: 16, groups: 232.1.1.1", "not both"},
            {"lables: 16", "unknown key \"lables\"; did you mean \"labels\"?"},
            {"labels: 16, max_heads: 1", "did you mean \"max-heads\"?"},
            {"labels: 16, passive: true", "the keys here are name, port"},
            {"labels: 16, Labels: 17", "duplicate key \"labels\""},
            {"labels: 15", "from 16 to 1048575"},
            {"labels: 16-1048576", "from 16 to 1048575"},
            {"labels: 20-16", "runs backwards"},
            {"labels: '16, 17'", "write a list as [a, b]"},
            {"labels: [100-200, 50-100]", "overlap at label 100"},
            {"groups: 10.0.0.1", "not a multicast group"},
            {"groups: 232.1.1.9-232.1.1.1", "runs backwards"},
            {"groups: [232.1.1.1-232.1.1.9, 232.1.1.5]", "232.1.1.5 is listed twice"},
            {"groups: 'ff3e::1-ff3f::1'", "more than 262144 groups"},
            {"labels: 16, max-heads: 65", "from 1 to 64"},
            {"labels: 16, max-heads: ", "has no value"},
            {"labels: 16, notify: periodc", "did you mean \"periodic\"?"},
            {"labels: 16, min-interval: 2s, max-interval: 1s", "above max-interval"},
            {"labels: 16, bootstrap: lsp-ping", "needs a \"fec\""},
            {"labels: 16, fec: {type: nil}", "must be of type rsvp-p2mp"},
            {"labels: 16-17, fec: {type: mldp, root: 10.0.0.1, opaque: ff}", "it is opaque"},
            {"labels: 16, fec: {type: mldp, root: 10.0.0.1}", "either \"id\" or \"opaque\""},
            {"labels: 16, keys: other", "no key named \"other\""},
            {"labels: 16, keys: [lab, lab]", "both have id 1"},
        });
}

TEST(Mistakes, InHeads)
{
    expect_refused(
        on_base("heads: {name: h, "), "}",
        {
            {"groups: [232.1.1.1, 'ff3e::1']", "all IPv4 or all IPv6"},
            {"groups: 232.1.1.1, encapsulation: gach", "not that of the groups"},
            {"groups: 232.1.1.1, outer-labels: 16", "no effect without \"labels\""},
            {"labels: 16, max-tails: 5", "no effect without \"track\""},
            {"labels: 16-17, discriminator: 4294967295", "would pass 4294967295"},
            {"labels: 16-20, muted: 20-21", "muted label 21"},
            {"labels: 16, outer-labels: 13", "label 13 is reserved"},
            {"labels: 16, outer-labels: [16, 16, 16, 16, 16, 16], entropy-label: 99",
             "exceeds 8 labels"},
            {"labels: 16, inner-destination: '::1'", "must be in 127.0.0.0/8"},
            {"labels: 16, next-hops: 10.0.0.1", "next hop 10.0.0.1"},
            {"labels: 16, next-hops: 192.0.2.1, upstream-assigned: true", "multicast MAC"},
            {"labels: 16, encapsulation: gach, fec: {type: mldp, root: 10.0.0.1, id: 1}",
             "LSP Ping"},
            {"labels: 16, fec: {type: mldp, root: 10.0.0.1, id: 1}, ping-jitter: 1.5ms",
             "whole number"},
            {"labels: 16, track: poll, poll-interval: 1s", "at least 1200ms"},
            {"labels: 16, track: poll, interval: 20s", "at least 20s"},
            {"labels: 16, track: poll, local-address: 10.0.0.1", "not among the addresses"},
            {"labels: 16, track: poll, tails: [10.0.0.1, 10.0.0.2], max-tails: 1",
             "2 tails are listed"},
            {"labels: 16, track: poll, tails: [10.0.0.1, {address: 10.0.0.1}]", "listed twice"},
            {"labels: 16, track: poll, tails: '2001:db8::9'", "not of the family"},
            {"labels: 16, track: poll, tails: 10.0.0.1, allowed-tails: 10.1.0.0/16",
             "allowed-tails"},
        });
}

TEST(Mistakes, InPeers)
{
    expect_refused(
        on_base("peers: {name: p, address: "), "}",
        {
            {"10.0.0.1", "not on a subnet of port \"core0\""},
            {"192.0.2.2", "own address"},
            {"192.0.2.1/24", "leave out the prefix length"},
            {"224.0.0.5", "not a unicast address"},
            {"192.0.2.1, local-address: '2001:db8::2'", "must be an IPv4 address"},
            {"192.0.2.1, multihop: true, echo-interval: 1s", "Echo cannot be used with multihop"},
            {"192.0.2.1, multihop: true, echo-rx-interval: 1s",
             "Echo cannot be used with multihop"},
            {"192.0.2.1, poll-interval: 1s", "no effect without \"demand\""},
            {"192.0.2.1, passive: maybe", "not true or false"},
        });
}

TEST(Mistakes, AreNeverRoundedOrClamped)
{
    expect_refused(on_base("peers: {name: p, address: 192.0.2.1, "), "}",
                   {
                       {"interval: 999us", "not from 1ms to 4294967295us"},
                       {"interval: 4294967296us", "not from 1ms to 4294967295us"},
                       {"interval: 18446744073709552ms", "not from 1ms"},
                       {"interval: 3.3333ms", "not a whole number of microseconds"},
                       {"interval: 0", "not from 1ms"},
                       {"interval: -1s", "not a duration"},
                       {"interval: 5m", "needs a unit"},
                       {"interval: '3,3ms'", "has a comma"},
                       {"multiplier: 256", "from 1 to 255"},
                       {"multiplier: 0", "from 1 to 255"},
                       {"multiplier: 2.5", "not a whole number"},
                       {"dscp: 64", "from 0 to 63"},
                       {"discriminator: 4294967297", "from 1 to 4294967295"},
                   });
}

TEST(Mistakes, InIngresses)
{
    expect_refused(
        on_base("ingresses: {name: i, next-hop: 192.0.2.1, "), "}",
        {
            {"fec: {type: nil}", "\"push\" is missing"},
            {"push: 16", "needs a \"fec\""},
            {"push: [3, 16], fec: {type: nil}", "label 3 is reserved"},
            {"push: 16, remote-discriminator: 1", "needs \"discriminator\" too"},
            {"push: 16, fec: {type: nil}, encapsulation: gach", "gach has no LSP Ping"},
            {"push: [], fec: {type: nil}, entropy-label: 99", "needs a label"},
            {"push: 16, fec: {prefix: 10.0.0.0/8}", "\"type\" is missing"},
            {"push: 16, fec: {type: ldp}", "fec: \"prefix\" is missing"},
            {"push: 16, fec: {type: ldp, prefix: 10.0.0.1/8}", "bits set beyond its length"},
            {"push: 16, fec: {type: ldp, prefix: 10.0.0.0/8, lsp-id: 1}", "ldp has no \"lsp-id\""},
            {"push: 16, fec: {type: rsvp, endpoint: 10.0.0.1, sender: 10.0.0.2, tunnel-id: 1}",
             "needs \"lsp-id\""},
            {"push: 16, fec: {type: rsvp, endpoint: 10.0.0.1, sender: '2001:db8::2', tunnel-id: 1,"
             " lsp-id: 1}",
             "all IPv4 or all IPv6"},
        });
}

TEST(Mistakes, InEgresses)
{
    expect_refused(
        on_base("egresses: {name: e, "), "}",
        {
            {"fec: {type: nil}", "needs \"labels\""},
            {"labels: 16, php: true, fec: {type: nil}", "contradicts"},
            {"labels: 16-17, fec: {type: ldp, prefix: 255.255.255.255}", "would overflow"},
            {"labels: 16, fec: {type: nil}, reverse-push: 17", "no effect without \"next-hop\""},
            {"labels: 16-17, fec: {type: nil}, reverse-push: 17, next-hop: 192.0.2.1",
             "range of labels"},
            {"labels: 16, fec: {type: nil}, discriminator: 1",
             "needs \"remote-discriminator\" too"},
            {"labels: 16, discriminator: 1, remote-discriminator: 1", "needs the \"address\""},
        });
}

TEST(Mistakes, BetweenEntriesBlameTheLaterOne)
{
    std::string earlier = on_base(R"(egresses:
- {name: e, labels: 100-199, fec: {type: nil}}
- {name: php, php: true, fec: {type: sr-prefix, prefix: 10.0.0.1, protocol: isis}}
)");
    expect_refused(
        earlier, "",
        {
            {"- {name: f, labels: [16, 199-300], fec: {type: ldp, prefix: 10.9.0.0}}",
             "overlap: 199 is also in egress \"e\" on line 4"},
            {"tails: {name: e, labels: 16}", "the name is taken by egress \"e\" on line 4"},
            {"- {name: f, php: true, fec: {type: sr-prefix, prefix: 10.0.0.1}}",
             "same port and fec"},
            {"tails: [{name: a, groups: 232.0.0.1}, {name: b, groups: 232.0.0.0-232.0.0.9}]",
             "group 232.0.0.1 is also in tail \"a\""},
            {"peers: [{name: a, address: 192.0.2.1}, {name: b, address: 192.0.2.1}]",
             "same port and address"},
            {"heads: [{name: a, labels: 16-25, discriminator: 1}, {name: b, labels: 16, "
             "discriminator: 10}]",
             "discriminators overlap: 10"},
        });
}

TEST(Mistakes, AreNotFoundBetweenPorts)
{
    EXPECT_EQ(parse(R"(ports:
- {name: a, device: e, vlan: 1, addresses: "fe80::2/64"}
- {name: b, device: e, vlan: 2, addresses: "fe80::2/64"}
peers: [{name: pa, port: a, address: "fe80::1"}, {name: pb, port: b, address: "fe80::1"}]
tails: [{name: la, port: a, labels: 16}, {name: lb, port: b, labels: 16},
        {name: ga, port: a, groups: 232.1.1.1}, {name: gb, port: b, groups: 232.1.1.1}])")
                  .mistake,
              "");
}

TEST(Totals, MustFitMaxTxRate)
{
    auto with_limit = [](const std::string &limit) {
        return parse("ports: {name: a, device: e, addresses: 10.0.0.2/8, max-tx-rate: " + limit +
                     R"(}
heads: {name: h, labels: 100-199, interval: 10ms, next-hops: [10.0.0.3, 10.0.0.4]}
peers: {name: p, address: 10.0.0.1, interval: 1s, echo-interval: 100ms}
egresses: {name: e, labels: 16, fec: {type: nil}, interval: 100ms})");
    };
    EXPECT_EQ(with_limit("20051").mistake, "");
    EXPECT_TRUE(refused(with_limit("20050"), 4,
                        "could send 20051 packets a second, but its max-tx-rate is 20050"));
}

TEST(Totals, OfCertainSessionsMustFitMaxSessions)
{
    std::string entries = on_base(R"(tails: {name: t, labels: 1000-1999}
heads: {name: h, labels: 100-109, track: poll, tails: [10.0.0.1, 10.0.0.2]}
peers: {name: p, address: 192.0.2.1}
)");
    EXPECT_EQ(parse(entries + "dataplane: {max-sessions: 31}").mistake, "");
    EXPECT_TRUE(refused(parse(entries + "dataplane: {max-sessions: 30}"), 5,
                        "31 sessions are configured in all, but dataplane.max-sessions is 30"));
}

} // namespace
