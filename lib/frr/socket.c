/* Listens for bfdd, or keeps trying to connect to it. */
#include <errno.h>
#include <event2/listener.h>
#include <fcntl.h>
#include <grp.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "frr/state.h"

/* Soon, since bfdd runs its sessions by itself whenever it has no link. */
#define RETRY_NS (50 * TB_MS)
#define CONNECT_MOST_NS (3 * TB_SECOND)
#define FRR_GROUP "frr"

static bool is_unix(const struct tb_frr *frr)
{
    return frr->config.address[0] == '/';
}

static const struct sockaddr *address_of(const struct tb_frr *frr)
{
    return (const struct sockaddr *)&frr->address;
}

static bool resolve(struct tb_frr *frr, struct tb_error *error)
{
    const char *text = frr->config.address;
    if (is_unix(frr)) {
        struct sockaddr_un path = {.sun_family = AF_UNIX};
        memcpy(path.sun_path, text, strnlen(text, sizeof(path.sun_path) - 1));
        memcpy(&frr->address, &path, sizeof(path));
        frr->address_size = sizeof(path);
        return true;
    }
    const char *colon = strrchr(text, ':');
    bool bracketed = text[0] == '[';
    char host[sizeof(frr->config.address)];
    snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracketed, text + bracketed);

    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    int failure = getaddrinfo(host, colon + 1, &hints, &found);
    if (failure != 0)
        return tb_fail(error, "frr: cannot resolve %s: %s", host, gai_strerror(failure));
    memcpy(&frr->address, found->ai_addr, found->ai_addrlen);
    frr->address_size = found->ai_addrlen;
    freeaddrinfo(found);
    return true;
}

static int make_socket(const struct tb_frr *frr)
{
    return socket(frr->address.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static void set_option(int fd, int level, int name, int value)
{
    setsockopt(fd, level, name, &value, sizeof(value));
}

/* A Down must not wait for Nagle's algorithm, and a host that vanished is noticed in 20 s. */
static void adopt(struct tb_frr *frr, int fd)
{
    if (!is_unix(frr)) {
        set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
        set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
        set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, 5);
        set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, 5);
        set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, 3);
    }
    tb_frr_adopt(frr, fd);
}

static void on_connection(struct evconnlistener *listener, evutil_socket_t fd,
                          struct sockaddr *address, int size, void *frr)
{
    (void)listener, (void)address, (void)size;
    adopt(frr, fd);
}

/* The default would write to standard error, which may block. */
static void on_accept_error(struct evconnlistener *listener, void *frr)
{
    (void)listener;
    tb_alarm_raise(((struct tb_frr *)frr)->engine, "frr-link", "", "cannot accept bfdd: %s",
                   strerror(errno));
}

/* Only a socket on which nobody listens: that of a daemon that was killed. */
static void remove_stale_socket(const struct tb_frr *frr)
{
    struct stat status;
    if (lstat(frr->config.address, &status) < 0 || !S_ISSOCK(status.st_mode))
        return;
    int fd = make_socket(frr);
    if (fd < 0)
        return;
    if (connect(fd, address_of(frr), frr->address_size) < 0 && errno == ECONNREFUSED)
        unlink(frr->config.address);
    close(fd);
}

static void let_frr_in(const struct tb_frr *frr)
{
    const struct group *group = getgrnam(FRR_GROUP);
    if (group && (lchown(frr->config.address, -1, group->gr_gid) < 0 ||
                  fchmodat(AT_FDCWD, frr->config.address, 0660, AT_SYMLINK_NOFOLLOW) < 0))
        tb_log(&frr->log, "frr: cannot open %s to the group " FRR_GROUP ": %s", frr->config.address,
               strerror(errno));
}

static bool start_listening(struct tb_frr *frr, struct tb_error *error)
{
    if (is_unix(frr))
        remove_stale_socket(frr);
    mode_t mask = umask(0177);
    frr->listener =
        evconnlistener_new_bind(frr->events, on_connection, frr,
                                LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
                                16, address_of(frr), (int)frr->address_size);
    umask(mask);
    if (!frr->listener)
        return tb_fail(error, "frr: cannot listen on %s: %s", frr->config.address, strerror(errno));
    evconnlistener_set_error_cb(frr->listener, on_accept_error);
    if (is_unix(frr))
        let_frr_in(frr);
    return true;
}

bool tb_frr_socket_open(struct tb_frr *frr, struct tb_error *error)
{
    return resolve(frr, error) && (!frr->config.listen || start_listening(frr, error));
}

/* bfdd's usual port is an ephemeral one, so while nobody listens TCP may join it to itself. */
static bool is_joined_to_itself(int fd)
{
    struct sockaddr_storage ours, theirs;
    socklen_t our_size = sizeof(ours), their_size = sizeof(theirs);
    return getsockname(fd, (struct sockaddr *)&ours, &our_size) == 0 &&
           getpeername(fd, (struct sockaddr *)&theirs, &their_size) == 0 &&
           our_size == their_size && memcmp(&ours, &theirs, our_size) == 0;
}

static void end_try(struct tb_frr *frr, int fd, int failure)
{
    if (frr->connecting)
        event_free(frr->connecting);
    frr->connecting = NULL;
    frr->connect_ns = tb_engine_now_ns(frr->engine) + RETRY_NS;
    if (failure == 0 && is_joined_to_itself(fd)) {
        /* Without TIME-WAIT, which would keep bfdd from its port. */
        setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
        failure = ECONNREFUSED;
    }
    if (failure != 0 && failure != frr->connect_errno)
        tb_log(&frr->log, "frr: cannot connect to bfdd at %s, and will keep trying: %s",
               frr->config.address, strerror(failure));
    frr->connect_errno = failure;
    if (failure == 0)
        adopt(frr, fd);
    else if (fd >= 0)
        close(fd);
}

static void on_connected(evutil_socket_t fd, short what, void *frr)
{
    int failure = 0;
    socklen_t size = sizeof(failure);
    (void)what;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &failure, &size) < 0)
        failure = errno;
    end_try(frr, fd, failure);
}

static void begin_try(struct tb_frr *frr)
{
    int fd = make_socket(frr);
    int failure = fd < 0 || connect(fd, address_of(frr), frr->address_size) < 0 ? errno : 0;
    if (failure == EINPROGRESS &&
        (frr->connecting = event_new(frr->events, fd, EV_WRITE, on_connected, frr))) {
        event_add(frr->connecting, NULL);
        frr->connect_ns = tb_engine_now_ns(frr->engine) + CONNECT_MOST_NS;
    } else {
        end_try(frr, fd, failure);
    }
}

static bool wants_a_link(const struct tb_frr *frr)
{
    const struct tb_frr_link *newest = LIST_FIRST(&frr->links);
    return !newest ||
           (newest->claim_count >= TB_FRR_FIRST_OFFER_MAX && frr->link_count < TB_FRR_LINKS_MAX);
}

void tb_frr_socket_step(struct tb_frr *frr)
{
    if (frr->address_size == 0 || frr->config.listen ||
        tb_engine_now_ns(frr->engine) < frr->connect_ns)
        return;
    if (frr->connecting)
        end_try(frr, event_get_fd(frr->connecting), ETIMEDOUT);
    else if (wants_a_link(frr))
        begin_try(frr);
}

void tb_frr_socket_close(struct tb_frr *frr)
{
    if (frr->connecting) {
        int fd = event_get_fd(frr->connecting);
        event_free(frr->connecting);
        close(fd);
    }
    if (frr->listener)
        evconnlistener_free(frr->listener);
    if (frr->listener && is_unix(frr))
        unlink(frr->config.address);
}
