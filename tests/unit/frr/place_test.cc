// What the kernel's addresses say of a session that came without its interface.
#include <netinet/in.h>

#include "frr/bfdd.h"

extern "C" {
#include "frr/place.h"
}

namespace
{

tb_frr_wish wish_of(const Wish &wish)
{
    return tb_frr_read_wish(wish.add().data());
}

class Kernel : public Offload
{
  protected:
    void hold(const char *interface, const char *local, const char *mask)
    {
        ifaddrs *next = list.empty() ? nullptr : &list.back();
        list.push_back({.ifa_next = next,
                        .ifa_name = const_cast<char *>(interface),
                        .ifa_addr = socket_address(local),
                        .ifa_netmask = socket_address(mask)});
    }

    // The port, or why there is none.
    std::string place(const Wish &wish)
    {
        const tb_config *config = tb_engine_config(us->engine);
        tb_frr_wish read = wish_of(wish);
        tb_entry *entry = tb_frr_place(config, &list.back(), &read, &error);
        if (!entry)
            return error.text;
        std::string name = config->ports[entry->port].name;
        tb_entry_release(entry);
        return name;
    }

  private:
    sockaddr *socket_address(const char *text)
    {
        tb_addr parsed = address(text);
        sockaddr_in6 &v6 = addresses.emplace_back();
        v6.sin6_family = parsed.family == TB_IPV6 ? AF_INET6 : AF_INET;
        size_t at = parsed.family == TB_IPV6 ? offsetof(sockaddr_in6, sin6_addr)
                                             : offsetof(sockaddr_in, sin_addr);
        memcpy(reinterpret_cast<char *>(&v6) + at, parsed.bytes, tb_addr_size(&parsed));
        return reinterpret_cast<sockaddr *>(&v6);
    }

    std::deque<ifaddrs> list;
    std::deque<sockaddr_in6> addresses;
};

TEST_F(Kernel, TheLocalAddressStandsInForTheInterface)
{
    start(R"(
dataplane: {max-sessions: 10, event-ring: 1024}
ports:
  - {name: red, device: sim, tap: tap0, addresses: [192.0.2.1/24, "fe80::1/64"]}
  - {name: blue, device: sim, vlan: 2, tap: tap2, addresses: [192.0.2.5/24, "fe80::5/64"]}
  - {name: bare, device: sim, vlan: 3, tap: tap3}
)");
    const char *slash_64 = "ffff:ffff:ffff:ffff::";
    hold("tap0", "fe80::a", slash_64);
    hold("tap2", "fe80::b", slash_64);
    hold("tap0", "fe80::c", slash_64);
    hold("tap2", "fe80::c", slash_64);
    hold("tap2", "192.0.2.6", "255.255.255.0");
    hold("tap3", "203.0.113.9", "255.255.255.255");
    hold("eth7", "192.0.2.7", "255.255.255.0");
    hold("eth7", "192.0.2.1", "255.255.255.0");
    hold("lo", "198.51.100.1", "255.255.255.255");

    const std::pair<Wish, std::string> rows[] = {
        {{.peer = "fe80::2", .local = "fe80::a"}, "red"},
        {{.peer = "fe80::2", .local = "fe80::b"}, "blue"},
        {{.peer = "fe80::2", .local = "fe80::b", .interface = "tap0"}, "red"},
        {{.peer = "fe80::2", .local = "fe80::c"}, "give each tap an address of its own"},
        {{.peer = "fe80::2", .local = "fe80::d"}, "no port reaches"},
        {{.local = "192.0.2.6"}, "blue"},
        {{.peer = "203.0.113.1", .local = "203.0.113.9"}, "bare"},
        {{.local = "192.0.2.7"}, "eth7, is no port's"},
        {{.local = "192.0.2.1"}, "red"},
        {{.local = "198.51.100.1"}, "name the interface"},
    };
    for (const auto &[wish, outcome] : rows) {
        std::string seen = place(wish);
        EXPECT_NE(seen.find(outcome), std::string::npos) << outcome << ", not " << seen;
    }
}

TEST(Sharing, NeedsOneSessionToLeaveOpenWhatTheOtherSpellsOut)
{
    const Wish open{}, named{.interface = "tap0"}, sbfd{.local = "192.0.2.1"},
        full{.local = "192.0.2.1", .interface = "tap0"},
        other{.local = "192.0.2.3", .interface = "tap0"};
    const std::tuple<Wish, Wish, bool> rows[] = {
        {open, named, true},   {open, full, true},  {named, full, true},  {open, open, false},
        {named, named, false}, {full, full, false}, {full, other, false}, {sbfd, open, false},
        {sbfd, named, false},  {sbfd, full, false}, {sbfd, sbfd, false},
    };
    for (const auto &[one, two, shared] : rows) {
        tb_frr_wish a = wish_of(one), b = wish_of(two);
        EXPECT_TRUE(tb_frr_may_share(&a, &b)); // one id
        b.lid++;
        EXPECT_EQ(tb_frr_may_share(&a, &b), shared) << one.interface << two.local;
        EXPECT_EQ(tb_frr_may_share(&b, &a), shared) << one.interface << two.local;
    }
}

} // namespace
