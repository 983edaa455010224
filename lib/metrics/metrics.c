/* The HTTP server. No client can make it wait, or take more than its share of memory or time. */
#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/keyvalq_struct.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "metrics/private.h"

#define CONNECTIONS_MAX 32
#define SCRAPES_MAX 8
#define HEADERS_SIZE_MAX 8192
#define UNREAD_SIZE_MAX 32768
#define BACKLOG_BYTES ((size_t)256 << 10)
#define READ_TIMEOUT_S 10
#define WRITE_TIMEOUT_S 30
#define ACCEPT_PAUSE_NS TB_SECOND
#define TELEMETRY_EVERY_NS (100 * TB_MS)

/* libevent 2.1 neither counts nor lists connections, so they are known here by their sockets. */
struct connection {
    int fd;
    ino_t inode; /* tells whether `fd` is still that socket */
};

struct scrape {
    struct evhttp_request *request; /* NULL: the place is free */
    struct bufferevent *socket;
    struct tb_page page;
};

struct tb_metrics {
    struct tb_engine *engine;
    struct event_base *events;
    struct tb_daemon_facts facts;
    struct evhttp *http;
    struct evconnlistener *listener;
    struct evbuffer *slice;
    struct bufferevent *newest; /* accepted, and not yet counted */
    uint64_t accept_again_ns;   /* 0: it is accepting */
    uint64_t telemetry_ns;
    struct connection connections[CONNECTIONS_MAX]; /* oldest first */
    unsigned connection_count, turn;
    struct scrape scrapes[SCRAPES_MAX];
};

static struct tb_metrics *running; /* for on_accept_error, whose context is libevent's own */

static ino_t inode_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

static bool is_scraping(const struct tb_metrics *metrics, int fd)
{
    for (unsigned i = 0; i < SCRAPES_MAX; i++) {
        if (metrics->scrapes[i].request && bufferevent_getfd(metrics->scrapes[i].socket) == fd)
            return true;
    }
    return false;
}

/* When all places are taken, the oldest connection that is not being answered makes way. */
static void count_connection(struct tb_metrics *metrics, int fd)
{
    struct connection *all = metrics->connections;
    unsigned count = 0;
    for (unsigned i = 0; i < metrics->connection_count; i++) {
        if (inode_of(all[i].fd) == all[i].inode)
            all[count++] = all[i];
    }
    if (count == CONNECTIONS_MAX) {
        unsigned oldest = 0;
        while (is_scraping(metrics, all[oldest].fd))
            oldest++;
        shutdown(all[oldest].fd, SHUT_RDWR); /* libevent closes it */
        memmove(&all[oldest], &all[oldest + 1], (--count - oldest) * sizeof(*all));
    }
    all[count] = (struct connection){fd, inode_of(fd)};
    metrics->connection_count = count + (all[count].inode != 0);
}

/* libevent bounds what it parses, but not what piles up while it answers. */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *socket)
{
    if (change->n_added > 0 && evbuffer_get_length(input) > UNREAD_SIZE_MAX)
        shutdown(bufferevent_getfd(socket), SHUT_RDWR);
}

static void pause_accepting(struct tb_metrics *metrics, uint64_t duration_ns)
{
    evconnlistener_disable(metrics->listener);
    metrics->accept_again_ns = tb_engine_now_ns(metrics->engine) + duration_ns;
}

/* The socket is attached only after this returns, so the next step counts it. */
static struct bufferevent *on_connection(struct event_base *events, void *context)
{
    struct tb_metrics *metrics = context;
    struct bufferevent *socket = bufferevent_socket_new(events, -1, BEV_OPT_CLOSE_ON_FREE);
    if (socket) {
        evbuffer_add_cb(bufferevent_get_input(socket), on_input, socket);
        bufferevent_set_max_single_write(socket, BACKLOG_BYTES);
        bufferevent_incref(metrics->newest = socket);
        pause_accepting(metrics, 0);
    }
    return socket;
}

/* The default would write to standard error, which may block, and try again at once. */
static void on_accept_error(struct evconnlistener *listener, void *context)
{
    (void)listener, (void)context;
    tb_alarm_raise(running->engine, "metrics-socket", "", "cannot accept a client: %s",
                   strerror(errno));
    pause_accepting(running, ACCEPT_PAUSE_NS);
}

static void on_close(struct evhttp_connection *connection, void *context)
{
    struct scrape *scrape = context;
    (void)connection;
    /* When the client has gone, libevent leaves an unfinished request to us. */
    if (!evhttp_request_get_connection(scrape->request))
        evhttp_request_free(scrape->request);
    scrape->request = NULL;
}

static void refuse(struct evhttp_request *request, int code, const char *why)
{
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "%s\n", why);
    evhttp_send_reply(request, code, NULL, NULL);
}

/* False, having answered, if there is no such page. */
static bool choose_page(const struct tb_engine *engine, struct evhttp_request *request,
                        struct tb_page *page)
{
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = evhttp_uri_get_path(uri) ?: "", *query = evhttp_uri_get_query(uri) ?: "";
    if (strcmp(path, "/metrics") == 0) {
        *page = (struct tb_page){.kind = TB_PAGE_ENTRIES};
    } else if (strcmp(path, "/metrics/totals") == 0) {
        *page = (struct tb_page){.kind = TB_PAGE_TOTALS};
    } else if (strcmp(path, "/metrics/sessions") == 0) {
        *page = (struct tb_page){.kind = TB_PAGE_SESSIONS};
    } else if (strcmp(path, "/metrics/paths") == 0) {
        *page = (struct tb_page){.kind = TB_PAGE_PATHS};
    } else {
        refuse(request, HTTP_NOTFOUND,
               "see /metrics, /metrics/totals, /metrics/paths or /metrics/sessions");
        return false;
    }
    if (query[0] == '\0')
        return true;

    struct evkeyvalq parameters;
    const struct evkeyval *first =
        evhttp_parse_query_str(query, &parameters) == 0 ? TAILQ_FIRST(&parameters) : NULL;
    if (page->kind < TB_PAGE_SESSIONS || !first || TAILQ_NEXT(first, next) ||
        strcmp(first->key, "name") != 0)
        refuse(request, HTTP_BADREQUEST, "the only parameter is one name, for paths or sessions");
    else if ((page->only_entry = tb_entries_find(engine, first->value)) == 0)
        refuse(request, HTTP_NOTFOUND, "there is no entry with that name");
    evhttp_clear_headers(&parameters);
    return page->only_entry != 0;
}

static void on_request(struct evhttp_request *request, void *context)
{
    struct tb_metrics *metrics = context;
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    evhttp_add_header(headers, "Connection", "close");

    struct scrape *scrape = metrics->scrapes;
    while (scrape < metrics->scrapes + SCRAPES_MAX && scrape->request)
        scrape++;
    if (scrape == metrics->scrapes + SCRAPES_MAX) {
        refuse(request, HTTP_SERVUNAVAIL, "8 pages are being sent already");
    } else if (choose_page(metrics->engine, request, &scrape->page)) {
        struct evhttp_connection *connection = evhttp_request_get_connection(request);
        scrape->page.facts = metrics->facts;
        scrape->request = request;
        scrape->socket = evhttp_connection_get_bufferevent(connection);
        evhttp_connection_set_closecb(connection, on_close, scrape);
        evhttp_send_reply_start(request, HTTP_OK, NULL);
        bufferevent_set_timeouts(scrape->socket, NULL, &(struct timeval){WRITE_TIMEOUT_S, 0});
    }
}

/* False if there is nothing to do until the client has read more. */
static bool send_slice(struct tb_metrics *metrics, struct scrape *scrape)
{
    struct evhttp_request *request = scrape->request;
    if (!request || evbuffer_get_length(bufferevent_get_output(scrape->socket)) >= BACKLOG_BYTES)
        return false;
    bool more = tb_page_write(&scrape->page, metrics->engine, metrics->slice);
    evhttp_send_reply_chunk(request, metrics->slice);
    if (!more) {
        scrape->request = NULL;
        evhttp_connection_set_closecb(evhttp_request_get_connection(request), NULL, NULL);
        evhttp_send_reply_end(request);
    }
    return true;
}

bool tb_metrics_step(struct tb_metrics *metrics)
{
    const struct tb_engine *engine = metrics->engine;
    if (tb_engine_now_ns(engine) >= metrics->telemetry_ns) {
        metrics->telemetry_ns = tb_engine_now_ns(engine) + TELEMETRY_EVERY_NS;
        tb_telemetry_update(engine);
    }
    if (metrics->newest) {
        count_connection(metrics, bufferevent_getfd(metrics->newest));
        bufferevent_decref(metrics->newest);
        metrics->newest = NULL;
    }
    if (metrics->accept_again_ns != 0 && tb_engine_now_ns(engine) >= metrics->accept_again_ns) {
        metrics->accept_again_ns = 0;
        evconnlistener_enable(metrics->listener);
    }
    for (unsigned i = 0; i < SCRAPES_MAX; i++) {
        if (send_slice(metrics, &metrics->scrapes[metrics->turn++ % SCRAPES_MAX]))
            return true;
    }
    return false;
}

/* `text` is HOST:PORT, as the configuration has checked. */
static struct evconnlistener *bind_to(struct event_base *events, const char *text,
                                      struct tb_error *error)
{
    char host[NI_MAXHOST];
    const char *colon = strrchr(text, ':');
    int bracket = text[0] == '[';
    snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracket, text + bracket);

    struct addrinfo *found, hints = {.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    int failure = getaddrinfo(host, colon + 1, &hints, &found);
    if (failure != 0) {
        tb_fail(error, "metrics.listen: cannot resolve %s: %s", host, gai_strerror(failure));
        return NULL;
    }
    struct evconnlistener *listener = evconnlistener_new_bind(
        events, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, 128,
        found->ai_addr, (int)found->ai_addrlen);
    if (!listener)
        tb_fail(error, "metrics.listen: cannot listen on %s: %s", text, strerror(errno));
    freeaddrinfo(found);
    return listener;
}

static bool serve(struct tb_metrics *metrics, const char *address, struct tb_error *error)
{
    if (!(metrics->slice = evbuffer_new()) || !(metrics->http = evhttp_new(metrics->events)))
        return tb_fail(error, "out of memory");
    if (!(metrics->listener = bind_to(metrics->events, address, error)))
        return false;
    if (!evhttp_bind_listener(metrics->http, metrics->listener)) {
        evconnlistener_free(metrics->listener);
        return tb_fail(error, "out of memory");
    }
    evconnlistener_set_error_cb(metrics->listener, on_accept_error);
    evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET);
    evhttp_set_max_headers_size(metrics->http, HEADERS_SIZE_MAX);
    evhttp_set_max_body_size(metrics->http, 0);
    evhttp_set_timeout(metrics->http, READ_TIMEOUT_S);
    evhttp_set_bevcb(metrics->http, on_connection, metrics);
    evhttp_set_gencb(metrics->http, on_request, metrics);
    return true;
}

struct tb_metrics *tb_metrics_start(struct tb_engine *engine, struct event_base *events,
                                    const struct tb_daemon_facts *facts, struct tb_error *error)
{
    const char *address = tb_engine_config(engine)->metrics.listen;
    struct tb_metrics *metrics = running = tb_alloc(1, sizeof(*metrics));
    metrics->engine = engine;
    metrics->events = events;
    metrics->facts = *facts;
    tb_telemetry_offer();
    if (address[0] == '\0' || serve(metrics, address, error))
        return metrics;
    tb_metrics_stop(metrics);
    return NULL;
}

void tb_metrics_stop(struct tb_metrics *metrics)
{
    if (!metrics)
        return;
    tb_telemetry_withdraw();
    if (metrics->newest)
        bufferevent_decref(metrics->newest);
    if (metrics->http)
        evhttp_free(metrics->http);
    if (metrics->slice)
        evbuffer_free(metrics->slice);
    free(metrics);
    running = NULL;
}
