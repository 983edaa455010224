// The link to bfdd: framing, back-pressure, listening and connecting.
#include <grp.h>
#include <netinet/in.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "frr/bfdd.h"

namespace
{

const char ECHO_REQUEST[] = "0100 0000 0042 0018 0000000000000000 0102030405060708";

TEST_F(Offload, EchoIsAnsweredWithItsIdAndBothTimes)
{
    start();
    Bfdd &bfdd = connect();
    bfdd.send(hex(ECHO_REQUEST));
    uint64_t now_us = Network::wall_us(network.now_ns);
    run();
    EXPECT_EQ(bfdd.messages, std::vector<Bytes>{hex("0100 0001 0042 0018") + be32(now_us >> 32) +
                                                be32(now_us) + hex("0102030405060708")});
}

TEST_F(Offload, MessagesAreFramedByTheirLength)
{
    start();
    Bfdd &bfdd = connect();
    // An unknown type of the greatest length; then a session with new fields, byte by byte.
    bfdd.send(hex("0100 0063 0000 ffff") + Bytes(0xffff - 8, 1));
    for (uint8_t byte : hex("0100 0002 0000 0090") + Wish{}.body() + hex("ffffffff")) {
        EXPECT_TRUE(us->sessions().empty());
        bfdd.send({byte});
        run(TB_MS);
    }
    bfdd.send(hex(ECHO_REQUEST));
    run();
    EXPECT_EQ(us->sessions().size(), 1u);
    EXPECT_EQ(bfdd.of_type(ECHO_REPLY).size(), 1u);
}

TEST_F(Offload, AMalformedMessageDropsTheLinkAndNoSession)
{
    bring_up().leave();
    for (const char *bad : {"0200 0000 0000 0018", "0100 0063 0000 0000", "0100 0002 0000 008b",
                            "0100 0005 0000 0008"}) {
        Bfdd &bfdd = connect();
        bfdd.send(Wish{}.add() + hex(bad));
        run();
        EXPECT_TRUE(bfdd.hung_up) << bad;
    }
    EXPECT_NE(alarm("frr-protocol").find("version 2"), std::string::npos);
    EXPECT_EQ(session().state, TB_UP);
}

TEST_F(Offload, CountersOfAnUnknownSessionAreAnsweredToo)
{
    start();
    Bfdd &bfdd = connect();
    bfdd.send(counters_request(99));
    run();
    EXPECT_EQ(bfdd.messages, std::vector<Bytes>{hex("0100 0006 1234 0050 00000063") + Bytes(68)});
}

TEST_F(Offload, ListingCountersNeverFillsTheBufferOfBfdd8)
{
    start();
    Bfdd &bfdd = connect();
    size_t used = 0;
    for (uint32_t lid = 1; lid <= 300; lid++) {
        bfdd.messages.clear();
        bfdd.send(counters_request(lid));
        run(TB_MS);
        ASSERT_EQ(number_at(bfdd.messages.back(), 8, 4), lid);
        for (const Bytes &message : bfdd.messages)
            used += message.size();
        ASSERT_LT(used, 8192u);
        used = bfdd.messages.size() >= 3 ? 0 : used;
    }
}

TEST_F(Offload, ABfddThatDoesNotReadIsHeldBackAndStillLearnsOfAFlap)
{
    Bfdd &bfdd = bring_up();
    bfdd.messages.clear();
    bfdd.reading = false;
    const size_t requests = 60000;
    const Bytes request = hex(ECHO_REQUEST);
    for (size_t i = 0; i < requests; i++)
        bfdd.send(request);
    run(TB_SECOND);
    EXPECT_FALSE(bfdd.unsent.empty());

    for (int flap = 0; flap < 2; flap++) {
        cut = true;
        run(TB_SECOND);
        cut = false;
        run(3 * TB_SECOND);
    }
    EXPECT_EQ(session().flaps, 2u);
    bfdd.reading = true;
    run(3 * TB_SECOND);
    EXPECT_EQ(bfdd.of_type(ECHO_REPLY).size(), requests);
    EXPECT_EQ(bfdd.states(), (std::vector<int>{TB_DOWN, TB_UP}));
}

class Sockets : public Offload
{
  protected:
    void SetUp() override
    {
        ASSERT_NE(mkdtemp(directory), nullptr);
        path = std::string(directory) + "/bfdd.sock";
        path.copy(unix_address.sun_path, sizeof(unix_address.sun_path) - 1);
    }

    void TearDown() override
    {
        Offload::TearDown();
        close(listener);
        unlink(path.c_str());
        rmdir(directory);
    }

    void bind_unix()
    {
        listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
        ASSERT_EQ(bind(listener, (sockaddr *)&unix_address, sizeof(unix_address)), 0);
    }

    // Takes a free port on the loopback, and returns it as HOST:PORT.
    std::string bind_tcp()
    {
        socklen_t size = sizeof(tcp_address);
        listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
        EXPECT_EQ(bind(listener, (sockaddr *)&tcp_address, size), 0);
        getsockname(listener, (sockaddr *)&tcp_address, &size);
        return "\"127.0.0.1:" + std::to_string(ntohs(tcp_address.sin_port)) + "\"";
    }

    int accept_one()
    {
        int fd = -1;
        run_until([&] { return fd >= 0 || (fd = accept(listener, nullptr, nullptr)) >= 0; },
                  TB_SECOND);
        return fd;
    }

    template <typename Address> Bfdd &dial(int family, const Address &to)
    {
        int fd = socket(family, SOCK_STREAM, 0);
        EXPECT_EQ(::connect(fd, (const sockaddr *)&to, sizeof(to)), 0);
        return attach(fd);
    }

    bool answers(Bfdd &bfdd)
    {
        bfdd.send(hex(ECHO_REQUEST));
        return run_until([&] { return !bfdd.of_type(ECHO_REPLY).empty(); }, 60 * TB_SECOND);
    }

    char directory[20] = "/tmp/tb-frr-XXXXXX";
    std::string path;
    sockaddr_un unix_address{AF_UNIX};
    sockaddr_in tcp_address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    int listener = -1;
};

TEST_F(Sockets, ConnectingIsTriedUntilBfddListensAndAgainAfterALoss)
{
    start(PORT + "frr: {connect: " + bind_tcp() + "}");
    run(TB_SECOND);
    listen(listener, 8);
    for (int life = 0; life < 2; life++) {
        Bfdd &bfdd = attach(accept_one());
        EXPECT_TRUE(answers(bfdd));
        EXPECT_EQ(accept_one(), -1);
        bfdd.leave();
    }
}

TEST_F(Sockets, AFullFirstOfferIsFollowedByAnotherLink)
{
    start(PORT + "frr: {connect: " + path + "}");
    bind_unix();
    listen(listener, 8);
    uint32_t lid = 2;
    for (int offer : {58, 58, 4}) {
        Bfdd &bfdd = attach(accept_one());
        for (int i = 0; i < offer; i++, lid++)
            bfdd.send(Wish{.lid = lid, .peer = "192.0.2." + std::to_string(lid)}.add());
    }
    EXPECT_EQ(accept_one(), -1);
    EXPECT_EQ(us->sessions().size(), 120u);
}

TEST_F(Sockets, AUnixSocketReplacesAStaleOneAndIsClosedToOthers)
{
    bind_unix();
    start(PORT + "frr: {listen: " + path + "}");
    ASSERT_NE(frr, nullptr) << error.text;
    EXPECT_TRUE(answers(dial(AF_UNIX, unix_address)));

    struct stat status;
    const group *frr_group = getgrnam("frr");
    ASSERT_EQ(stat(path.c_str(), &status), 0);
    bool shared = frr_group && (geteuid() == 0 || group_member(frr_group->gr_gid));
    EXPECT_EQ(status.st_mode & 0777, shared ? 0660u : 0600u);
    EXPECT_TRUE(!shared || status.st_gid == frr_group->gr_gid);
    tb_frr_stop(frr);
    frr = nullptr;
    EXPECT_NE(access(path.c_str(), F_OK), 0);
}

TEST_F(Sockets, ASocketInUseIsLeftAlone)
{
    bind_unix();
    listen(listener, 8);
    start(PORT + "frr: {listen: " + path + "}");
    EXPECT_EQ(frr, nullptr);
    EXPECT_EQ(error.text, "frr: cannot listen on " + path + ": Address already in use");
    EXPECT_EQ(access(path.c_str(), F_OK), 0);
}

TEST_F(Sockets, ListensOnTcp)
{
    int on = 1;
    std::string where = bind_tcp(); // held, so that no one else takes the port meanwhile
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
    start(PORT + "frr: {listen: " + where + "}");
    ASSERT_NE(frr, nullptr) << error.text;
    EXPECT_TRUE(answers(dial(AF_INET, tcp_address)));
}

} // namespace
