/* One request on the control socket: a line out, then items and a verdict, a line each. */
#include "client/call.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "client/common.h"

#define FIRST_BUFFER_SIZE 65536

struct tb_call {
    int fd;
    char *buffer;
    size_t size, start, searched, end; /* no newline lies between `start` and `searched` */
    json_t *answer;
    char *text;
};

static bool explain_connect_failure(const char *run_dir, struct tb_problem *problem)
{
    if (errno == ENOENT || errno == ECONNREFUSED)
        return tb_problem_no_daemon(problem, run_dir);
    if (errno == EAGAIN)
        return tb_problem_set(problem, "treebeatd in %s is not taking commands", run_dir);
    return tb_problem_set(problem, "cannot use %s/" TB_CALL_SOCKET ": %s%s", run_dir,
                          strerror(errno),
                          errno == EACCES ? "; only the daemon's user and root may" : "");
}

static bool connect_as_guest(int fd, struct sockaddr_un *address)
{
    memcpy(strrchr(address->sun_path, '/') + 1, TB_STATUS_SOCKET, sizeof(TB_STATUS_SOCKET));
    if (connect(fd, (struct sockaddr *)address, sizeof(*address)) == 0)
        return true;
    errno = errno == ENOENT ? EACCES : errno; /* an older daemon has none */
    return false;
}

static bool connect_to(int fd, const char *run_dir, int timeout_ms, struct tb_problem *problem)
{
    /* A Unix socket's connect waits, for this long, only while the listener's queue is full. */
    struct timeval limit = {timeout_ms / 1000, timeout_ms % 1000 * 1000 + 1};
    if (timeout_ms >= 0)
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit));

    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t room = sizeof(address.sun_path);
    int directory = -1;
    if ((size_t)snprintf(address.sun_path, room, "%s/" TB_CALL_SOCKET, run_dir) >= room) {
        directory = open(run_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (directory < 0)
            return explain_connect_failure(run_dir, problem);
        snprintf(address.sun_path, room, "/proc/self/fd/%d/" TB_CALL_SOCKET, directory);
    }
    bool connected = connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0 ||
                     (errno == EACCES && connect_as_guest(fd, &address)) ||
                     explain_connect_failure(run_dir, problem);
    if (directory >= 0)
        close(directory);
    return connected;
}

static bool send_all(int fd, const char *bytes, size_t size, int64_t end_ms,
                     struct tb_problem *problem)
{
    while (size > 0) {
        struct pollfd ready = {.fd = fd, .events = POLLOUT};
        if (poll(&ready, 1, tb_timeout_left_ms(end_ms)) == 0)
            return tb_problem_set(problem, "treebeatd did not read the request in time");
        ssize_t sent = send(fd, bytes, size, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (sent < 0 && errno == EPIPE)
            return true; /* it may have said why before it hung up */
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            return tb_problem_set(problem, "cannot send to treebeatd: %s", strerror(errno));
        if (sent > 0) {
            bytes += sent;
            size -= sent;
        }
    }
    return true;
}

static bool send_request(struct tb_call *call, const char *run_dir, const char *request,
                         int timeout_ms, struct tb_problem *problem)
{
    size_t length = strlen(request);
    if (length >= TB_CALL_LINE_MAX || memchr(request, '\n', length) != NULL) {
        tb_problem_set(problem, "a request must be one line of at most 64 MiB");
        if (problem != NULL)
            problem->usage = true;
        return false;
    }
    if (!tb_run_dir_is_safe(run_dir, problem))
        return false;
    int64_t end_ms = tb_timeout_end_ms(timeout_ms);
    call->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (call->fd < 0)
        return tb_problem_set(problem, "cannot open a socket: %s", strerror(errno));
    return connect_to(call->fd, run_dir, timeout_ms, problem) &&
           send_all(call->fd, request, length, end_ms, problem) &&
           send_all(call->fd, "\n", 1, end_ms, problem);
}

struct tb_call *tb_call_start(const char *run_dir, const char *request, int timeout_ms,
                              struct tb_problem *problem)
{
    char default_dir[TB_RUN_DIR_MAX];
    struct tb_call *call = calloc(1, sizeof(*call));
    if (call == NULL) {
        tb_problem_set(problem, "out of memory");
        return NULL;
    }
    call->fd = -1;
    if (send_request(call, run_dir != NULL ? run_dir : tb_default_run_dir(default_dir), request,
                     timeout_ms, problem))
        return call;
    tb_call_end(call);
    return NULL;
}

static bool make_room(struct tb_call *call, struct tb_problem *problem)
{
    if (call->start > 0) {
        memmove(call->buffer, call->buffer + call->start, call->end - call->start);
        call->end -= call->start;
        call->searched -= call->start;
        call->start = 0;
    }
    if (call->end < call->size)
        return true;
    if (call->size >= TB_CALL_LINE_MAX)
        return tb_problem_set(problem, "treebeatd sent a line of more than 64 MiB");
    size_t size = call->size == 0 ? FIRST_BUFFER_SIZE : 2 * call->size;
    char *buffer = realloc(call->buffer, size);
    if (buffer == NULL)
        return tb_problem_set(problem, "out of memory");
    call->buffer = buffer;
    call->size = size;
    return true;
}

/* TB_CALL_ITEM once a whole line lies between `start` and `searched`. */
static enum tb_call_step await_line(struct tb_call *call, int timeout_ms,
                                    struct tb_problem *problem)
{
    int64_t end_ms = tb_timeout_end_ms(timeout_ms);
    for (;;) {
        while (call->searched < call->end) {
            if (call->buffer[call->searched++] == '\n')
                return TB_CALL_ITEM;
        }
        if (!make_room(call, problem))
            return TB_CALL_FAILED;
        struct pollfd ready = {.fd = call->fd, .events = POLLIN};
        if (poll(&ready, 1, tb_timeout_left_ms(end_ms)) <= 0)
            return TB_CALL_WAITING;
        ssize_t size = read(call->fd, call->buffer + call->end, call->size - call->end);
        if (size <= 0) {
            tb_problem_set(problem, "treebeatd closed the connection before it had answered");
            return TB_CALL_FAILED;
        }
        call->end += size;
    }
}

enum tb_call_step tb_call_next_value(struct tb_call *call, int timeout_ms, json_t **value,
                                     struct tb_problem *problem)
{
    enum tb_call_step step = await_line(call, timeout_ms, problem);
    if (step != TB_CALL_ITEM)
        return step;
    json_decref(call->answer);
    call->answer = json_loadb(call->buffer + call->start, call->searched - call->start, 0, NULL);
    call->start = call->searched;

    *value = json_object_get(call->answer, "item");
    if (*value != NULL)
        return TB_CALL_ITEM;
    if (json_is_true(json_object_get(call->answer, "ok"))) {
        json_t *result = json_object_get(call->answer, "result");
        *value = result != NULL ? result : json_null();
        return TB_CALL_RESULT;
    }
    const char *error = json_string_value(json_object_get(call->answer, "error"));
    tb_problem_set(problem, "%s", error != NULL ? error : "treebeatd's answer makes no sense");
    if (problem != NULL)
        problem->usage = json_is_true(json_object_get(call->answer, "usage"));
    return TB_CALL_FAILED;
}

enum tb_call_step tb_call_next(struct tb_call *call, int timeout_ms, const char **json,
                               struct tb_problem *problem)
{
    json_t *value = NULL;
    enum tb_call_step step = tb_call_next_value(call, timeout_ms, &value, problem);
    if (step != TB_CALL_ITEM && step != TB_CALL_RESULT)
        return step;
    free(call->text);
    *json = call->text = json_dumps(value, JSON_COMPACT | JSON_ENCODE_ANY);
    if (call->text != NULL)
        return step;
    tb_problem_set(problem, "out of memory");
    return TB_CALL_FAILED;
}

bool tb_call_was_refused(const struct tb_call *call)
{
    return json_is_false(json_object_get(call->answer, "ok"));
}

void tb_call_end(struct tb_call *call)
{
    if (call == NULL)
        return;
    if (call->fd >= 0)
        close(call->fd);
    json_decref(call->answer);
    free(call->text);
    free(call->buffer);
    free(call);
}
