/*
 * What bfdd sends, on two links. An input is a row of steps: a byte that picks the link and what
 * follows the data, a length, and that many bytes. We may say only well-formed things, and must
 * leave no session behind once the links have gone.
 */
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "frr/frr.h"
#include "frr/message.h"
#include "rig.h"

#define STEPS_MAX 64
#define HOLD_NS TB_SECOND

enum action {
    NOTHING,
    HANG_UP,
    WAIT,
    WAIT_OUT_HOLD,
    ACTION_COUNT
};

static const struct rig_options OPTIONS = {
    .settings =
        "dataplane: {max-sessions: 6, event-ring: 4096}\n"
        "frr: {hold: 1s}\n"
        "ports:\n"
        "- {name: red, device: sim, tap: tap0, addresses: [192.0.2.1/24, 'fe80::1/64'],\n"
        "   gateways: 192.0.2.254}\n"
        "- {name: blue, device: sim, vlan: 2, addresses: [198.51.100.1/24, 'fe80::1/64']}\n",
    .entries = "peers: [{name: mine, port: red, address: 192.0.2.99, discriminator: 9}]\n",
    .workers = 1,
};

static void check_replies(int fd)
{
    uint8_t message[TB_FRR_MESSAGE_MAX];
    while (recv(fd, message, TB_FRR_HEADER_SIZE, 0) == TB_FRR_HEADER_SIZE) {
        struct tb_frr_header header = tb_frr_read_header(message);
        RIG_REQUIRE(header.version == TB_FRR_VERSION);
        RIG_REQUIRE((header.type == TB_FRR_ECHO_REPLY && header.length == 24) ||
                    (header.type == TB_FRR_STATE && header.length == 36) ||
                    (header.type == TB_FRR_COUNTERS && header.length == 80));
        ssize_t rest = header.length - TB_FRR_HEADER_SIZE;
        RIG_REQUIRE(recv(fd, message, rest, 0) == rest);
    }
}

static int open_link(struct tb_frr *frr)
{
    int ends[2];
    RIG_REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    tb_frr_adopt(frr, ends[1]);
    return ends[0];
}

static void pass(struct tb_frr *frr, uint64_t duration_ns)
{
    rig_serve();
    rig_run(duration_ns);
    tb_frr_step(frr);
    rig_serve();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint64_t waits_ns[ACTION_COUNT] = {[WAIT] = 50 * TB_MS, [WAIT_OUT_HOLD] = HOLD_NS};
    struct tb_error error;
    struct rig *rig = rig_begin(&OPTIONS);
    struct tb_frr *frr = tb_frr_start(rig->engine, rig->loop, (struct tb_log){0}, &error);
    tb_engine_observe(rig->engine, tb_frr_observer(frr));
    signal(SIGPIPE, SIG_IGN);
    int links[2] = {open_link(frr), open_link(frr)};

    for (size_t at = 0, step = 0; at + 2 <= size && step < STEPS_MAX; step++) {
        int *link = &links[data[at] & 1];
        enum action action = (data[at] >> 1) % ACTION_COUNT;
        size_t length = tb_min(data[at + 1], size - at - 2);
        bool dropped = send(*link, data + at + 2, length, 0) < 0;
        at += 2 + length;
        if (action == HANG_UP || dropped) {
            close(*link);
            *link = open_link(frr);
        }
        pass(frr, waits_ns[action]);
        check_replies(*link);
    }

    close(links[0]);
    close(links[1]);
    pass(frr, 0);
    rig->now_ns += HOLD_NS;
    pass(frr, 0);
    unsigned entries = 0;
    for (uint32_t i = 1; i < tb_entries_end(rig->engine); i++)
        entries += tb_entry_view(rig->engine, i).config != NULL;
    RIG_REQUIRE(entries == 1);
    tb_frr_stop(frr);
    rig_end();
    return 0;
}
