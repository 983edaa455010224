/*
 * Each line of the input is a client of the control socket. After a leading "!" it leaves without
 * reading, after "." it shuts its own half, and after "/" its request comes in two pieces.
 */
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "rig.h"

#define CLIENTS_MAX 8
#define REQUEST_MAX 4096
#define PASSES 6

static const char SETTINGS[] =
    "dataplane: {max-sessions: 64, event-ring: 1024}\n"
    "ports: {name: p, device: sim, addresses: [192.0.2.2/24, '2001:db8::2/64'],\n"
    "        gateways: 192.0.2.1, neighbors: {192.0.2.1: '02:00:00:00:00:09'}}\n";

static const char ENTRIES[] =
    "keys: {name: k, id: 1, type: sha1, secret: hush-hush}\n"
    "tails: {name: t, labels: 100-103, notify: periodic}\n"
    "heads: {name: h, labels: 100-101, interval: 100ms, track: poll, tails: 192.0.2.1}\n"
    "peers: {name: r, address: 192.0.2.1, keys: k}\n"
    "ingresses: {name: i, push: 200, next-hop: 192.0.2.1, fec: {type: ldp, prefix: 10.0.0.1/32}}\n"
    "egresses: {name: e, labels: 200, fec: {type: ldp, prefix: 10.0.0.1/32}}\n";

/* The port is looped, so that tails have heads. */
static void on_sent(const uint8_t *frame, size_t size, const struct tb_packet *packet)
{
    if (packet->label_count > 0)
        rig_receive(0, frame, size);
}

/* An answer is lines of JSON: items, then one verdict. True once the daemon has closed. */
static bool read_answer(int fd, FILE *answer)
{
    char buffer[4096];
    ssize_t size;
    while ((size = recv(fd, buffer, sizeof(buffer), MSG_DONTWAIT)) > 0)
        fwrite(buffer, 1, size, answer);
    return size == 0;
}

static void check_answer(const char *text, size_t size)
{
    bool ended = false;
    RIG_REQUIRE(!memmem(text, size, "hush-hush", 9));
    for (const char *line = text, *end; line < text + size; line = end + 1) {
        RIG_REQUIRE(!ended && (end = memchr(line, '\n', text + size - line)));
        json_t *json = json_loadb(line, end - line, 0, NULL);
        const json_t *ok = json_object_get(json, "ok");
        ended = ok != NULL;
        RIG_REQUIRE(json_object_get(json, !ended ? "item" : json_is_true(ok) ? "result" : "error"));
        json_decref(json);
    }
    RIG_REQUIRE(ended);
}

static void await_answer(int fd)
{
    char *text;
    size_t size;
    FILE *answer = open_memstream(&text, &size);
    bool closed = false;
    for (unsigned pass = 0; pass < PASSES && !closed; pass++) {
        rig_serve();
        if (!(closed = read_answer(fd, answer)) && pass >= 2)
            rig_run(500 * TB_MS);
    }
    fclose(answer);
    if (closed)
        check_answer(text, size);
    free(text);
}

static void play_client(struct rig *rig, const uint8_t *line, size_t size)
{
    uint8_t manner = size > 0 && strchr("!./", line[0]) ? line[0] : 0;
    line += manner != 0;
    size -= manner != 0;
    int ends[2];
    RIG_REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    tb_api_adopt(rig->api, ends[1]);

    size_t first = manner == '/' ? size / 2 : 0;
    send(ends[0], line, first, 0);
    if (first > 0)
        rig_serve();
    send(ends[0], line + first, size - first, 0);
    send(ends[0], "\n", 1, 0);
    if (manner == '.')
        shutdown(ends[0], SHUT_WR);
    if (manner == '!')
        rig_serve();
    else
        await_answer(ends[0]);
    close(ends[0]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > REQUEST_MAX || memmem(data, size, "hush", 4))
        return -1;
    struct rig *rig =
        rig_begin(&(struct rig_options){SETTINGS, ENTRIES, 1, on_sent, .edits = true});
    for (unsigned clients = 0; clients < CLIENTS_MAX && size > 0; clients++) {
        const uint8_t *newline = memchr(data, '\n', size);
        size_t length = newline ? (size_t)(newline - data) : size;
        play_client(rig, data, length);
        data += length + (newline != NULL);
        size -= length + (newline != NULL);
    }

    /* Clients that have left keep nothing. */
    for (unsigned pass = 0; pass < PASSES && tb_api_request_count(rig->api) > 0; pass++) {
        rig_serve();
        rig_run(pass * TB_SECOND);
    }
    RIG_REQUIRE(tb_api_request_count(rig->api) == 0);
    rig_end();
    return 0;
}
