/* The JSON travels in an anonymous file, as the last descriptor. Each message says how many are
 * left. */
#include "parcel.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/time.h"

#define FDS_IN_MESSAGE 200U
#define NAMES "descriptors"

union rights {
    struct cmsghdr header;
    char room[CMSG_SPACE(FDS_IN_MESSAGE * sizeof(int))];
};

bool parcel_open_channel(int ends[2])
{
    return socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0;
}

static int file_of(const char *bytes, size_t size)
{
    int fd = memfd_create("treebeat-restart", MFD_CLOEXEC);
    for (size_t done = 0; fd >= 0 && done < size;) {
        ssize_t written = write(fd, bytes + done, size - done);
        if (written < 0) {
            close(fd);
            return -1;
        }
        done += written;
    }
    return fd;
}

static char *bytes_of(int fd, size_t *size)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return NULL;
    char *bytes = tb_alloc((*size = status.st_size) + 1, 1);
    if (pread(fd, bytes, *size, 0) == status.st_size)
        return bytes;
    free(bytes);
    return NULL;
}

static bool adopt(struct parcel *parcel, const char *name, int fd)
{
    if (fd < 0)
        return false;
    if (!json_object_get(parcel->json, NAMES))
        json_object_set_new(parcel->json, NAMES, json_object());
    json_object_set_new(json_object_get(parcel->json, NAMES), name, json_integer(parcel->count));
    parcel->fds[parcel->count++] = fd;
    return true;
}

bool parcel_add(struct parcel *parcel, const char *name, int fd)
{
    return fd < 0 || adopt(parcel, name, fcntl(fd, F_DUPFD_CLOEXEC, 0));
}

bool parcel_add_bytes(struct parcel *parcel, const char *name, const char *bytes, size_t size)
{
    return adopt(parcel, name, file_of(bytes, size));
}

static unsigned index_of(const struct parcel *parcel, const char *name)
{
    const json_t *index = json_object_get(json_object_get(parcel->json, NAMES), name);
    return index ? json_integer_value(index) : parcel->count;
}

int parcel_fd(const struct parcel *parcel, const char *name)
{
    return index_of(parcel, name) < parcel->count ? parcel->fds[index_of(parcel, name)] : -1;
}

int parcel_take(struct parcel *parcel, const char *name)
{
    int fd = parcel_fd(parcel, name);
    if (fd >= 0)
        parcel->fds[index_of(parcel, name)] = -1;
    return fd;
}

char *parcel_bytes(const struct parcel *parcel, const char *name, size_t *size)
{
    return parcel_fd(parcel, name) >= 0 ? bytes_of(parcel_fd(parcel, name), size) : NULL;
}

uint64_t parcel_number(const struct parcel *parcel, const char *key)
{
    const json_t *value = json_object_get(parcel->json, key);
    return json_is_true(value) ? 1 : json_integer_value(value);
}

const char *parcel_text(const struct parcel *parcel, const char *key)
{
    return json_string_value(json_object_get(parcel->json, key)) ?: "";
}

static bool send_some(int channel, const int *fds, unsigned count, uint32_t left)
{
    union rights rights = {
        .header = {CMSG_LEN(count * sizeof(int)), .cmsg_level = SOL_SOCKET, SCM_RIGHTS}};
    memcpy(CMSG_DATA(&rights.header), fds, count * sizeof(int));
    struct msghdr message = {.msg_iov = &(struct iovec){&left, sizeof(left)},
                             .msg_iovlen = 1,
                             .msg_control = &rights,
                             .msg_controllen = CMSG_SPACE(count * sizeof(int))};
    return sendmsg(channel, &message, MSG_NOSIGNAL | MSG_DONTWAIT) >= 0;
}

bool parcel_send(int channel, const struct parcel *parcel)
{
    char *text = json_dumps(parcel->json, JSON_COMPACT);
    int file = text ? file_of(text, strlen(text)) : -1;
    bool sent = file >= 0;
    for (unsigned done = 0, count; sent && done < parcel->count; done += count) {
        count = tb_min(parcel->count - done, FDS_IN_MESSAGE);
        sent = send_some(channel, parcel->fds + done, count, parcel->count - done - count + 1);
    }
    sent = sent && send_some(channel, &file, 1, 0);
    if (file >= 0)
        close(file);
    free(text);
    return sent;
}

bool parcel_say(int channel, json_t *json)
{
    bool sent = parcel_send(channel, &(struct parcel){.json = json});
    json_decref(json);
    return sent;
}

static bool receive_some(int channel, struct parcel *parcel, int timeout_ms, uint32_t *left)
{
    union rights rights;
    struct msghdr message = {.msg_iov = &(struct iovec){left, sizeof(*left)},
                             .msg_iovlen = 1,
                             .msg_control = &rights,
                             .msg_controllen = sizeof(rights)};
    int ready;
    while ((ready = poll(&(struct pollfd){channel, POLLIN, 0}, 1, timeout_ms)) < 0 &&
           errno == EINTR)
        ;
    errno = ready == 0 ? ETIMEDOUT : EPIPE;
    if (ready <= 0 || recvmsg(channel, &message, MSG_CMSG_CLOEXEC) != sizeof(*left) ||
        !CMSG_FIRSTHDR(&message) || message.msg_flags & MSG_CTRUNC)
        return false;
    size_t count = (rights.header.cmsg_len - CMSG_LEN(0)) / sizeof(int);
    if (count == 0 || parcel->count + count > PARCEL_FDS_MAX)
        return false;
    memcpy(parcel->fds + parcel->count, CMSG_DATA(&rights.header), count * sizeof(int));
    parcel->count += count;
    return true;
}

bool parcel_receive(int channel, struct parcel *parcel, int timeout_ms)
{
    uint32_t left = 1;
    size_t size;
    *parcel = (struct parcel){0};
    while (left > 0) {
        if (!receive_some(channel, parcel, timeout_ms, &left))
            return false;
    }
    char *text = bytes_of(parcel->fds[--parcel->count], &size);
    close(parcel->fds[parcel->count]);
    parcel->json = text ? json_loadb(text, size, 0, NULL) : NULL;
    free(text);
    errno = EPROTO;
    return parcel->json != NULL;
}

void parcel_close(struct parcel *parcel)
{
    while (parcel->count > 0) {
        if (parcel->fds[--parcel->count] >= 0)
            close(parcel->fds[parcel->count]);
    }
    json_decref(parcel->json);
    parcel->json = NULL;
}
