/* One connection to bfdd: its framing, its requests, and the bounds on its buffers. */
#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>
#include <unistd.h>

#include "frr/state.h"

#define INPUT_MAX (UINT16_MAX + 1) /* any message fits */
#define NEWS_BACKLOG 65536         /* beyond this much output, state changes wait */
#define REPLY_BACKLOG 131072       /* and beyond this, so do bfdd's requests */
#define COUNTERS_BETWEEN_FILLERS 32

static size_t backlog(const struct tb_frr_link *link)
{
    return evbuffer_get_length(bufferevent_get_output(link->socket));
}

bool tb_frr_is_full(const struct tb_frr_link *link)
{
    return backlog(link) >= NEWS_BACKLOG;
}

void tb_frr_send(struct tb_frr_link *link, struct tb_frr_message message)
{
    bufferevent_write(link->socket, message.bytes, message.size);
}

void tb_frr_close(struct tb_frr_link *link)
{
    tb_frr_abandon(link);
    LIST_REMOVE(link, sibling);
    link->frr->link_count--;
    bufferevent_free(link->socket);
    free(link);
}

static void lose(struct tb_frr_link *link, const char *why)
{
    tb_log(&link->frr->log, "frr: lost a link to bfdd with %u sessions: %s", link->claim_count,
           why);
    tb_frr_close(link);
}

static void send_echo_reply(struct tb_frr_link *link, uint16_t id, uint64_t bfdd_time)
{
    const struct tb_engine *engine = link->frr->engine;
    tb_frr_send(link,
                tb_frr_echo_reply(id, tb_wall_us(engine, tb_engine_now_ns(engine)), bfdd_time));
}

/* bfdd spins until it has the reply, so an unknown session gets one too. */
static void send_counters(struct tb_frr_link *link, uint16_t id, uint32_t lid)
{
    /*
     * While it lists counters, bfdd 8 frees its 8 KiB of input only on reading three messages in a
     * row, and takes a full buffer for a closed link. It ignores these two.
     */
    if (++link->counters_sent % COUNTERS_BETWEEN_FILLERS == 0) {
        send_echo_reply(link, 0, 0);
        send_echo_reply(link, 0, 0);
    }
    struct tb_frr_counts counts = tb_frr_count(link, lid);
    tb_frr_send(link, tb_frr_counters(id, lid, &counts));
}

static void handle(struct tb_frr_link *link, struct tb_frr_header header, const uint8_t *message)
{
    if (header.type == TB_FRR_ADD || header.type == TB_FRR_DELETE) {
        struct tb_frr_wish wish = tb_frr_read_wish(message);
        (header.type == TB_FRR_ADD ? tb_frr_add : tb_frr_delete)(link, &wish);
    } else if (header.type == TB_FRR_COUNTERS_REQUEST) {
        send_counters(link, header.id, tb_frr_read_counters_request(message));
    } else if (header.type == TB_FRR_ECHO_REQUEST) {
        send_echo_reply(link, header.id, tb_frr_read_echo_request(message));
    }
}

static bool check_header(struct tb_frr_header header, struct tb_error *error)
{
    if (header.version != TB_FRR_VERSION)
        return tb_fail(error, "it speaks version %u of the protocol, and we version %d",
                       header.version, TB_FRR_VERSION);
    return header.length >= tb_frr_least_size(header.type) ||
           tb_fail(error, "a message of type %u has %u bytes, and needs %zu", header.type,
                   header.length, tb_frr_least_size(header.type));
}

static void on_input(struct bufferevent *socket, void *context)
{
    struct tb_frr_link *link = context;
    struct evbuffer *input = bufferevent_get_input(socket);
    uint8_t message[TB_FRR_MESSAGE_MAX];
    while (evbuffer_copyout(input, message, sizeof(message)) >= TB_FRR_HEADER_SIZE) {
        struct tb_frr_header header = tb_frr_read_header(message);
        struct tb_error error;
        if (!check_header(header, &error)) {
            tb_alarm_raise(link->frr->engine, "frr-protocol", "", "dropped a link to bfdd: %s",
                           error.text);
            lose(link, error.text);
            return;
        }
        if (evbuffer_get_length(input) < header.length)
            return;
        if (backlog(link) >= REPLY_BACKLOG) {
            bufferevent_disable(socket, EV_READ);
            return;
        }
        evbuffer_drain(input, header.length);
        handle(link, header, message);
    }
}

static void on_written(struct bufferevent *socket, void *link)
{
    tb_frr_tell_queued(link);
    if (!(bufferevent_get_enabled(socket) & EV_READ)) {
        bufferevent_enable(socket, EV_READ);
        on_input(socket, link);
    }
}

static void on_trouble(struct bufferevent *socket, short what, void *link)
{
    (void)socket;
    lose(link, what & BEV_EVENT_EOF ? "it hung up" : strerror(errno));
}

void tb_frr_adopt(struct tb_frr *frr, int fd)
{
    evutil_make_socket_nonblocking(fd);
    struct bufferevent *socket =
        frr->link_count < TB_FRR_LINKS_MAX
            ? bufferevent_socket_new(frr->events, fd, BEV_OPT_CLOSE_ON_FREE)
            : NULL;
    if (!socket) {
        tb_alarm_raise(frr->engine, "frr-protocol", "", "refused a link to bfdd: there are %u",
                       frr->link_count);
        close(fd);
        return;
    }
    struct tb_frr_link *link = tb_alloc(1, sizeof(*link));
    *link = (struct tb_frr_link){.frr = frr, .socket = socket};
    TAILQ_INIT(&link->claims);
    TAILQ_INIT(&link->queue);
    LIST_INSERT_HEAD(&frr->links, link, sibling);
    frr->link_count++;
    bufferevent_setcb(socket, on_input, on_written, on_trouble, link);
    bufferevent_setwatermark(socket, EV_READ, 0, INPUT_MAX);
    bufferevent_enable(socket, EV_READ);
    tb_alarm_clear(frr->engine, "frr-link", "");
    tb_log(&frr->log, "frr: link %u to bfdd is up", frr->link_count);
}
