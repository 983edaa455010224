/* The control socket. No client can make it wait, or take more than its share of memory. */
#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "api/jobs.h"
#include "client/call.h"

#define REQUESTS_MAX 64
#define GUESTS_MAX 16
#define REQUEST_SIZE_MAX ((size_t)64 << 20) /* for one, and for all that are coming in together */
#define SMALL_REQUEST ((size_t)64 << 10)
#define VALUES_MAX 1024
#define READ_AHEAD ((size_t)256 << 10)
#define REPLY_BACKLOG ((size_t)256 << 10)
#define READ_TIMEOUT_S 10
#define WRITE_TIMEOUT_S 600 /* someone may be reading it in a pager */

static void end_work(struct tb_request *request)
{
    if (request->release)
        request->release(request);
    free(request->state);
    request->release = NULL;
    request->step = NULL;
    request->state = NULL;
}

static void close_request(struct tb_request *request)
{
    end_work(request);
    json_decref(request->json);
    bufferevent_free(request->socket);
    TAILQ_REMOVE(&request->api->requests, request, link);
    request->api->doors[request->guest].request_count--;
    free(request);
}

static int append(const char *text, size_t size, void *buffer)
{
    return evbuffer_add(buffer, text, size);
}

static void write_line(struct evbuffer *output, json_t *line)
{
    json_dump_callback(line, append, output, JSON_COMPACT);
    evbuffer_add(output, "\n", 1);
    json_decref(line);
}

void tb_item_write(struct evbuffer *lines, json_t *item)
{
    write_line(lines, json_pack("{so}", "item", item));
}

void tb_reply_items(struct tb_request *request, struct evbuffer *lines)
{
    evbuffer_add_buffer(bufferevent_get_output(request->socket), lines);
}

void tb_reply_item(struct tb_request *request, json_t *item)
{
    tb_item_write(bufferevent_get_output(request->socket), item);
}

static void answer(struct tb_request *request, json_t *verdict)
{
    write_line(bufferevent_get_output(request->socket), verdict);
    request->answered = true;
    bufferevent_disable(request->socket, EV_READ);
}

void tb_reply_result(struct tb_request *request, json_t *result)
{
    answer(request, json_pack("{sb so}", "ok", true, "result", result));
}

void tb_reply_error(struct tb_request *request, const struct tb_error *error)
{
    answer(request, json_pack("{sb so sb}", "ok", false, "error", tb_json_text(error->text),
                              "usage", error->usage));
}

void tb_reply_refusal(struct tb_request *request, const char *format, ...)
{
    struct tb_error error = {.usage = true};
    va_list args;
    va_start(args, format);
    vsnprintf(error.text, sizeof(error.text), format, args);
    va_end(args);
    tb_reply_error(request, &error);
}

bool tb_reply_has_room(const struct tb_request *request)
{
    return evbuffer_get_length(bufferevent_get_output(request->socket)) < REPLY_BACKLOG;
}

static size_t bytes_coming_in(const struct tb_api *api)
{
    size_t total = 0;
    const struct tb_request *request;
    TAILQ_FOREACH (request, &api->requests, link)
        total += evbuffer_get_length(bufferevent_get_input(request->socket));
    return total;
}

/* A small value takes Jansson a hundred times its text, so they are counted first. */
static bool has_too_many_values(const char *line, size_t size)
{
    unsigned values = 0;
    bool quoted = false;
    for (size_t i = 0; i < size && values <= VALUES_MAX; i++) {
        if (line[i] == '\\')
            i++;
        else if (line[i] == '"')
            quoted = !quoted;
        else
            values += !quoted && line[i] == ',';
    }
    return values > VALUES_MAX;
}

static void parse_line(struct tb_request *request, struct evbuffer *input, size_t size)
{
    json_error_t error;
    const char *line = (const char *)evbuffer_pullup(input, (ev_ssize_t)size + 1);
    bool too_many = has_too_many_values(line, size);
    request->json = too_many ? NULL : json_loadb(line, size, JSON_REJECT_DUPLICATES, &error);
    evbuffer_drain(input, evbuffer_get_length(input));
    /* Not Jansson's message: it quotes the text, which may hold a secret. */
    if (request->json)
        tb_request_dispatch(request);
    else if (too_many)
        tb_reply_refusal(request, "the request has more than %d values", VALUES_MAX);
    else
        tb_reply_refusal(request, "the request is not valid JSON, at byte %d", error.position);
}

/* libevent takes 4 KiB in a pass of its loop, which would be seconds for a large `add`. */
static void read_ahead(struct bufferevent *socket, struct evbuffer *input)
{
    size_t most = evbuffer_get_length(input) + READ_AHEAD;
    evbuffer_unfreeze(input, 0);
    while (evbuffer_get_length(input) < most &&
           evbuffer_read(input, bufferevent_getfd(socket), -1) > 0)
        ;
    evbuffer_freeze(input, 0);
}

static void on_input(struct bufferevent *socket, void *context)
{
    struct tb_request *request = context;
    struct evbuffer *input = bufferevent_get_input(socket);
    size_t size = evbuffer_get_length(input);
    if (request->json) { /* reading goes on only to notice a client that leaves */
        evbuffer_drain(input, size);
        return;
    }

    if (size > SMALL_REQUEST && request->guest) {
        evbuffer_drain(input, size);
        tb_reply_refusal(request, "the request is too long");
        return;
    }
    if (size > SMALL_REQUEST) {
        read_ahead(socket, input);
        size = evbuffer_get_length(input);
    }
    struct evbuffer_ptr from;
    evbuffer_ptr_set(input, &from, request->searched, EVBUFFER_PTR_SET);
    ev_ssize_t end = evbuffer_search(input, "\n", 1, &from).pos;
    request->searched = size;
    if (end >= 0) {
        bufferevent_set_timeouts(socket, NULL, &(struct timeval){WRITE_TIMEOUT_S, 0});
        parse_line(request, input, end);
    } else if (size > SMALL_REQUEST && bytes_coming_in(request->api) > REQUEST_SIZE_MAX) {
        evbuffer_drain(input, size);
        tb_reply_refusal(request, "the request is too long: the limit is %zu MiB",
                         REQUEST_SIZE_MAX >> 20);
    }
}

static void on_written(struct bufferevent *socket, void *context)
{
    struct tb_request *request = context;
    (void)socket;
    if (request->answered)
        close_request(request);
}

static void on_trouble(struct bufferevent *socket, short what, void *context)
{
    struct tb_request *request = context;
    /* A client may shut its own half once it has asked. Only a write tells that from leaving. */
    bool asked = request->json && what == (BEV_EVENT_READING | BEV_EVENT_EOF);
    if (!asked || send(bufferevent_getfd(socket), "", 0, MSG_NOSIGNAL | MSG_DONTWAIT) < 0)
        close_request(request);
}

/*
 * When all places are taken, the oldest client that has not yet asked for anything makes way.
 * Guests have places of their own, and among them the oldest always does.
 */
static bool make_room(struct tb_api *api, bool guest)
{
    struct tb_request *request;
    if (api->doors[guest].request_count < (guest ? GUESTS_MAX : REQUESTS_MAX))
        return true;
    TAILQ_FOREACH (request, &api->requests, link) {
        if (request->guest == guest && (guest || !request->json)) {
            close_request(request);
            return true;
        }
    }
    return false;
}

static void adopt(struct tb_api *api, int fd, bool guest)
{
    static const char busy[] = "{\"ok\":false,\"error\":\"the daemon is serving 64 requests "
                               "already\",\"usage\":false}\n";
    struct bufferevent *socket =
        make_room(api, guest)
            ? bufferevent_socket_new(api->options.events, fd, BEV_OPT_CLOSE_ON_FREE)
            : NULL;
    if (!socket) {
        send(fd, busy, sizeof(busy) - 1, MSG_NOSIGNAL | MSG_DONTWAIT);
        close(fd);
        return;
    }
    struct tb_request *request = tb_alloc(1, sizeof(*request));
    *request = (struct tb_request){
        .api = api, .engine = api->options.engine, .socket = socket, .guest = guest};
    TAILQ_INSERT_TAIL(&api->requests, request, link);
    api->doors[guest].request_count++;

    struct timeval timeout = {READ_TIMEOUT_S, 0};
    evutil_make_socket_nonblocking(fd);
    bufferevent_setcb(socket, on_input, on_written, on_trouble, request);
    bufferevent_set_timeouts(socket, &timeout, &timeout);
    bufferevent_set_max_single_write(socket, REPLY_BACKLOG);
    bufferevent_enable(socket, EV_READ);
}

void tb_api_adopt(struct tb_api *api, int fd)
{
    adopt(api, fd, false);
}

static void on_connection(struct evconnlistener *listener, evutil_socket_t fd,
                          struct sockaddr *address, int size, void *context)
{
    const struct tb_door *door = context;
    struct ucred client;
    socklen_t client_size = sizeof(client);
    (void)listener, (void)address, (void)size;
    if (door->for_guests || (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &client, &client_size) == 0 &&
                             (client.uid == geteuid() || client.uid == 0)))
        adopt(door->api, fd, door->for_guests);
    else
        close(fd);
}

/* The default would write to standard error, which may block. */
static void on_accept_error(struct evconnlistener *listener, void *door)
{
    (void)listener;
    tb_alarm_raise(((struct tb_door *)door)->api->options.engine, "control-socket", "",
                   "cannot accept a client: %s", strerror(errno));
}

static bool open_door(struct tb_api *api, bool for_guests, const char *run_dir,
                      struct tb_error *error)
{
    struct tb_door *door = &api->doors[for_guests];
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (snprintf(address.sun_path, sizeof(address.sun_path), "%s/%s", run_dir,
                 for_guests ? TB_STATUS_SOCKET : TB_CALL_SOCKET) >= (int)sizeof(address.sun_path))
        return tb_refuse(error,
                         "the run directory's path is too long for a socket (at most 94 "
                         "bytes): %s",
                         run_dir);

    unlink(address.sun_path); /* of a daemon that was killed: we hold the directory's lock */
    door->api = api;
    door->for_guests = for_guests;
    door->listener = evconnlistener_new_bind(api->options.events, on_connection, door,
                                             LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 128,
                                             (struct sockaddr *)&address, sizeof(address));
    memcpy(door->path, address.sun_path, sizeof(door->path));
    /* Not by umask, which other threads would feel. Until then, on_connection keeps others out. */
    if (!door->listener || chmod(door->path, for_guests ? 0666 : 0600) != 0)
        return tb_fail(error, "cannot listen on %s: %s", address.sun_path, strerror(errno));
    evconnlistener_set_error_cb(door->listener, on_accept_error);
    return true;
}

bool tb_api_listen(struct tb_api *api, const char *run_dir, struct tb_error *error)
{
    return open_door(api, true, run_dir, error) && open_door(api, false, run_dir, error);
}

struct tb_api *tb_api_create(const struct tb_api_options *options)
{
    struct tb_api *api = tb_alloc(1, sizeof(*api));
    api->options = *options;
    api->jobs = tb_jobs_create(&api->options);
    TAILQ_INIT(&api->requests);
    return api;
}

unsigned tb_api_request_count(const struct tb_api *api)
{
    return api->doors[0].request_count + api->doors[1].request_count;
}

void tb_api_destroy(struct tb_api *api)
{
    if (!api)
        return;
    for (struct tb_request *request = TAILQ_FIRST(&api->requests), *next; request; request = next) {
        next = TAILQ_NEXT(request, link);
        close_request(request);
    }
    for (struct tb_door *door = api->doors; door < api->doors + 2; door++) {
        if (door->listener) {
            evconnlistener_free(door->listener);
            unlink(door->path);
        }
    }
    tb_jobs_destroy(api->jobs);
    free(api);
}

bool tb_api_step(struct tb_api *api)
{
    bool busy = tb_jobs_step(api->jobs), guest_served = false;
    struct tb_request *request;
    TAILQ_FOREACH (request, &api->requests, link) {
        /* However many guests there are, they share one slice, which the oldest with work takes. */
        if (request->step && !request->answered && !(request->guest && guest_served)) {
            bool moved = request->step(request);
            guest_served |= moved && request->guest;
            busy |= moved;
        }
        if (request->answered)
            end_work(request);
    }
    return busy;
}
