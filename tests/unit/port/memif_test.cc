#include <atomic>
#include <csignal>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <thread>

#include "port/support.h"

namespace
{

/* The other process of the tests below. It ends with its parent, or after 20 s. */
TEST(MemifPeer, DISABLED_Sends)
{
    static volatile sig_atomic_t stopping;
    signal(SIGTERM, [](int) { stopping = 1; });
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const char *device = getenv("TB_PEER_DEVICE");
    Device peer(device ? device : "net_memif_unset");
    EXPECT_TRUE(eventually([&] {
        peer.status();
        for (int i = 0; i < 64; i++)
            peer.send(TB_BURST);
        peer.drain();
        return stopping;
    }));
}

pid_t spawn_peer(const std::string &device)
{
    setenv("TB_PEER_DEVICE", device.c_str(), 1);
    const char *arguments[] = {"peer", "--gtest_also_run_disabled_tests", "--gtest_brief=1",
                               "--gtest_filter=MemifPeer.*", nullptr};
    /* The driver's sockets are not closed on exec, and would keep a connection alive. */
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    pid_t pid = 0;
    int failure = posix_spawn(&pid, "/proc/self/exe", &actions, nullptr,
                              const_cast<char **>(arguments), environ);
    posix_spawn_file_actions_destroy(&actions);
    if (failure)
        throw std::runtime_error("cannot start the peer");
    return pid;
}

struct Memif : testing::Test {
    TempDir dir;

    std::string end(const std::string &role, const std::string &more = "") const
    {
        return "net_memif_" + role + ",role=" + role + ",socket=" + dir.path + "/s" + more;
    }

    static bool connect(const Device &server, const Device &client)
    {
        return eventually([&] {
            bool up = server.status().link_up;
            return client.status().link_up && up;
        });
    }

    void outlive_peers(const std::string &ours, const std::string &theirs) const;
};

/* A worker that is nearly always inside a burst call, while peers come and go. */
void Memif::outlive_peers(const std::string &ours, const std::string &theirs) const
{
    Device device(end(ours, ",socket-abstract=no"));
    ASSERT_NE(device.device, nullptr) << device.error.text;
    for (int signal : {SIGKILL, SIGTERM, SIGKILL}) {
        pid_t peer = spawn_peer(end(theirs, ",socket-abstract=no"));
        EXPECT_TRUE(device.link_becomes(true));
        std::atomic<bool> running{true};
        std::atomic<unsigned> received{0};
        std::thread worker([&] {
            tb_eal_join();
            while (running) {
                received += device.receive();
                device.send(TB_BURST);
            }
            tb_eal_leave();
        });
        EXPECT_TRUE(eventually([&] { return received > 1000; }));
        kill(peer, signal);
        EXPECT_TRUE(device.link_becomes(false));
        int status = 0;
        waitpid(peer, &status, 0);
        EXPECT_EQ(status, signal == SIGKILL ? SIGKILL : 0);
        running = false;
        worker.join();
    }
}

TEST_F(Memif, AServerOutlivesItsClients)
{
    outlive_peers("server", "client");
    EXPECT_TRUE(std::filesystem::is_empty(dir.path));
}

TEST_F(Memif, AClientOutlivesItsServers)
{
    outlive_peers("client", "server");
}

TEST_F(Memif, UnconnectedItIsDownAndDrained)
{
    Device client(end("client"));
    EXPECT_FALSE(client.status().link_up);
    EXPECT_EQ(client.receive(), 0U);
    EXPECT_TRUE(client.burst.drained);
    EXPECT_EQ(client.send(5), 0U);
}

TEST_F(Memif, DepthIsTheRingThatTheClientChose)
{
    Device server(end("server"));
    for (auto [argument, depth] : {std::pair{",rsize=8", 256U}, {"", 16384U}}) {
        Device client(end("client", argument));
        ASSERT_TRUE(connect(server, client));
        unsigned accepted = 0;
        for (int i = 0; i < 300; i++)
            accepted += client.send(TB_BURST);
        EXPECT_EQ(accepted, depth);
        EXPECT_EQ(server.drain(), depth);
        EXPECT_EQ(server.queue()->depth, depth);
    }
}

TEST_F(Memif, EitherEndTellsAFullRingFromALongBacklog)
{
    Device server(end("server")), client(end("client", ",rsize=10"));
    ASSERT_TRUE(connect(server, client));
    client.drain(); // which offers its slots
    for (auto [from, to] : {std::pair{&client, &server}, {&server, &client}}) {
        for (unsigned bursts : {12, 16}) {
            for (unsigned i = 0; i < bursts; i++)
                ASSERT_EQ(from->send(TB_BURST), unsigned{TB_BURST});
            tb_burst burst;
            to->queue()->receive(to->queue(), &burst);
            EXPECT_TRUE(to->queue()->tells_full);
            EXPECT_EQ(burst.lost, bursts == 16);
            EXPECT_EQ(to->drain(), (bursts - 1) * TB_BURST);
        }
    }
}

TEST_F(Memif, LongFramesComeWholeAndSpoilNoSlotForLaterOnes)
{
    Device server(end("server")), client(end("client", ",rsize=7"));
    ASSERT_TRUE(connect(server, client));
    client.drain();
    for (auto [from, to] : {std::pair{&client, &server}, {&server, &client}}) {
        for (int round = 0; round < 50; round++) {
            std::vector<int> sizes(7, 70);
            ASSERT_EQ(from->send_long(sizes[0] = TB_FRAME_MAX - 150 * round), TB_ACCEPT);
            from->send(6);
            ASSERT_EQ(to->await_sizes(7), sizes) << round;
        }
        size_t accepted = 0;
        for (int i = 0; i < 50; i++)
            accepted += from->send_long(9230) == TB_ACCEPT;
        EXPECT_EQ(to->await_sizes(accepted), std::vector(accepted, 9230)) << "from a full ring";
    }
}

TEST_F(Memif, AQueueThatTheClientDidNotMakeStaysEmpty)
{
    Device server(end("server", ",queues=2"), 2);
    for (unsigned queues : {2, 1}) {
        Device client(end("client", ",queues=2"), queues);
        ASSERT_TRUE(connect(server, client));
        client.send(3, {0x88, 0xb5}, queues - 1);
        EXPECT_EQ(server.drain(1), queues == 2 ? 3U : 0U);
        EXPECT_EQ(server.drain(0), queues == 2 ? 0U : 3U);
    }
}

TEST_F(Memif, AClientThatWasRefusedKeepsTrying)
{
    Device server(end("server"));
    auto first = std::make_unique<Device>(end("client"));
    ASSERT_TRUE(connect(server, *first));
    pid_t second = spawn_peer(end("client"));
    for (int i = 0; i < 100; i++, usleep(10000))
        EXPECT_TRUE(server.status().link_up);
    EXPECT_EQ(server.drain(), 0U);

    first.reset();
    EXPECT_TRUE(eventually([&] { return server.status().link_up && server.receive() > 0; }));
    kill(second, SIGKILL);
    waitpid(second, nullptr, 0);
}

TEST_F(Memif, AServerBehindItsOwnClientIsRefused)
{
    Device client(end("client")), server(end("server"));
    EXPECT_MENTIONS(server.error.text, "server before the client");
}

TEST_F(Memif, ASocketFileThatCannotBeMadeIsExplained)
{
    for (const char *role : {"server", "client"}) {
        std::string start = std::string("net_memif_file,socket-abstract=no,role=") + role;
        EXPECT_MENTIONS(Device(start + ",socket=./s").error.text, "must be an absolute path");
        EXPECT_MENTIONS(Device(start + ",socket=" + dir.path + "/none/s").error.text,
                        "/none: No such file");
    }
}

TEST_F(Memif, AMisspeltArgumentIsRefusedWithoutShowingTheSecret)
{
    Device device(end("server", ",secret=hush,sockte=x"));
    EXPECT_MENTIONS(device.error.text, "`sockte`");
    EXPECT_EQ(strstr(device.error.text, "hush"), nullptr);
    EXPECT_TRUE(device.error.usage);
}

} // namespace
