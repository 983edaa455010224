#include "export/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "export/state.h"

#define REGION_ALIGNMENT 4096
#define GROWTH_RECORDS 1024
#define PREFETCH_EVENTS 8
#define TEXT_UNITS ((1u << 30) / TB_SHM_TEXT_UNIT)

static struct tb_shm_region place(size_t *size, size_t stride, uint32_t capacity)
{
    size_t offset = (*size + REGION_ALIGNMENT - 1) / REGION_ALIGNMENT * REGION_ALIGNMENT;
    *size = offset + stride * capacity;
    return (struct tb_shm_region){offset, stride, capacity};
}

/* Gives the open file its size and header, maps it, and takes the lock that shows we live. */
static bool map_file(struct tb_export *shared, struct tb_export_sizes sizes)
{
    struct tb_shm_header header = {.version = TB_SHM_VERSION,
                                   .header_size = sizeof(header),
                                   .next_seq = 1,
                                   .next_path_seq = 1};
    memcpy(header.magic, TB_SHM_MAGIC, sizeof(header.magic));
    shared->size = sizeof(header);
    header.ports = place(&shared->size, sizeof(struct tb_shm_name), TB_SHM_PORTS);
    header.events = place(&shared->size, sizeof(struct tb_shm_event), sizes.events);
    header.names = place(&shared->size, sizeof(struct tb_shm_name), sizes.names);
    header.rows = place(&shared->size, sizeof(struct tb_shm_row), sizes.rows);
    header.path_events = place(&shared->size, sizeof(struct tb_shm_path_event), sizes.events);
    header.paths = place(&shared->size, sizeof(struct tb_shm_path), sizes.paths);
    header.texts = place(&shared->size, TB_SHM_TEXT_UNIT, sizes.paths ? TEXT_UNITS : 0);

    struct flock alive = {.l_type = F_WRLCK};
    if (fcntl(shared->fd, F_OFD_SETLK, &alive) != 0 || ftruncate(shared->fd, shared->size) != 0)
        return false;
    errno = posix_fallocate(shared->fd, 0, header.names.offset);
    if (errno != 0)
        return false;
    char *base = mmap(NULL, shared->size, PROT_READ | PROT_WRITE, MAP_SHARED, shared->fd, 0);
    if (base == MAP_FAILED)
        return false;

    /* Takes the ring's page faults now rather than in the first mass failure. */
    memset(base, 0, header.names.offset);
    shared->header = memcpy(base, &header, sizeof(header));
    shared->ports = (void *)(base + header.ports.offset);
    shared->events = (void *)(base + header.events.offset);
    shared->names = (void *)(base + header.names.offset);
    shared->rows = (void *)(base + header.rows.offset);
    shared->path_events = (void *)(base + header.path_events.offset);
    shared->paths = (void *)(base + header.paths.offset);
    shared->texts = (void *)(base + header.texts.offset);
    shared->text_end = 1;
    return true;
}

bool tb_export_reveal(struct tb_export *shared)
{
    char name[PATH_MAX] = "";
    memcpy(name, shared->path, strlen(shared->path) - strlen(".new"));
    if (rename(shared->path, name) != 0)
        return false;
    memcpy(shared->path, name, sizeof(name));
    return true;
}

/* The file gets its name last, so that no reader sees it unfinished or unlocked. */
static bool create_named(struct tb_export *shared, const char *run_dir,
                         struct tb_export_sizes sizes)
{
    char draft[PATH_MAX];
    if (snprintf(draft, sizeof(draft), "%s/" TB_SHM_FILE ".new", run_dir) >= PATH_MAX) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(shared->path, draft, strlen(draft));
    unlink(draft);
    shared->fd = open(draft, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (shared->fd < 0)
        return false;
    shared->reader_fd = open(draft, O_RDONLY | O_CLOEXEC);
    if (shared->reader_fd >= 0 && map_file(shared, sizes) && fchmod(shared->fd, 0644) == 0 &&
        (sizes.hidden || tb_export_reveal(shared)))
        return true;
    int cause = errno;
    unlink(draft);
    errno = cause;
    return false;
}

static bool create_anonymous(struct tb_export *shared, struct tb_export_sizes sizes)
{
    shared->fd = memfd_create("treebeat", MFD_CLOEXEC);
    if (shared->fd < 0)
        return false;
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", shared->fd);
    shared->reader_fd = open(path, O_RDONLY | O_CLOEXEC); /* without /proc, readers get ours */
    return map_file(shared, sizes);
}

static void release(struct tb_export *shared)
{
    if (shared->header != NULL)
        munmap(shared->header, shared->size);
    if (shared->reader_fd >= 0)
        close(shared->reader_fd);
    if (shared->fd >= 0)
        close(shared->fd);
    free(shared);
}

struct tb_export *tb_export_create(const char *run_dir, struct tb_export_sizes sizes,
                                   struct tb_error *error)
{
    if (sizes.events == 0 || (sizes.events & (sizes.events - 1)) != 0) {
        tb_refuse(error, "the event ring's size must be a power of two, not %u", sizes.events);
        return NULL;
    }
    struct tb_export *shared = calloc(1, sizeof(*shared));
    if (shared == NULL) {
        tb_fail(error, "out of memory");
        return NULL;
    }
    shared->fd = shared->reader_fd = -1;
    shared->next_seq = 1;
    shared->flushed_seq = 2; /* both rings' together */
    shared->event_mask = sizes.events - 1;
    if (run_dir != NULL ? create_named(shared, run_dir, sizes) : create_anonymous(shared, sizes))
        return shared;
    tb_fail(error, "cannot create the shared memory in %s: %s", run_dir != NULL ? run_dir : "RAM",
            strerror(errno));
    release(shared);
    return NULL;
}

static void wake_readers(struct tb_shm_header *header)
{
    __atomic_fetch_add(&header->wakeups, 1, __ATOMIC_RELEASE);
    syscall(SYS_futex, &header->wakeups, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

void tb_export_destroy(struct tb_export *shared)
{
    if (shared == NULL)
        return;
    if (shared->path[0] != '\0')
        unlink(shared->path);
    __atomic_store_n(&shared->header->stopped, 1, __ATOMIC_RELEASE);
    wake_readers(shared->header);
    release(shared);
}

int tb_export_lock_fd(const struct tb_export *shared)
{
    return shared->fd;
}

void tb_export_retire(int lock_fd)
{
    struct tb_shm_header *header =
        mmap(NULL, sizeof(*header), PROT_READ | PROT_WRITE, MAP_SHARED, lock_fd, 0);
    if (header == MAP_FAILED)
        return;
    __atomic_store_n(&header->succeeded, 1, __ATOMIC_RELAXED);
    __atomic_store_n(&header->stopped, 1, __ATOMIC_RELEASE);
    wake_readers(header);
    munmap(header, sizeof(*header));
}

int tb_export_fd(const struct tb_export *shared)
{
    return shared->reader_fd >= 0 ? shared->reader_fd : shared->fd;
}

bool tb_export_grow(const struct tb_export *shared, const struct tb_shm_region *region,
                    uint32_t *used, uint32_t index)
{
    if (index < *used)
        return true;
    if (index >= region->capacity)
        return false;
    uint64_t wanted = ((uint64_t)index / GROWTH_RECORDS + 1) * GROWTH_RECORDS;
    if (wanted > region->capacity)
        wanted = region->capacity;
    size_t from = region->offset + (uint64_t)*used * region->stride;
    size_t size = (wanted - *used) * region->stride, lead = from % REGION_ALIGNMENT;
    if (posix_fallocate(shared->fd, (off_t)from, (off_t)size) != 0)
        return false;
    /* One call costs far less than a fault for each page. */
    madvise((char *)shared->header + from - lead, size + lead, MADV_POPULATE_WRITE);
    __atomic_store_n(used, wanted, __ATOMIC_RELEASE);
    return true;
}

static bool reserve_row(struct tb_export *shared, uint32_t id)
{
    struct tb_shm_header *header = shared->header;
    return tb_export_grow(shared, &header->rows, &header->rows_used, id);
}

static bool reserve_name(struct tb_export *shared, uint32_t index)
{
    struct tb_shm_header *header = shared->header;
    return tb_export_grow(shared, &header->names, &header->names_used, index);
}

bool tb_export_reserve(struct tb_export *shared, uint32_t id, uint32_t name)
{
    return reserve_row(shared, id) && reserve_name(shared, name);
}

size_t tb_export_copy_text(char *to, size_t size, const char *text)
{
    if (text == NULL)
        text = "";
    size_t length = strnlen(text, size - 1);
    while (length > 0 && (text[length] & 0xc0) == 0x80)
        length--;
    memcpy(to, text, length);
    to[length] = '\0';
    return length + 1;
}

static void write_name(struct tb_shm_name *record, const char *text)
{
    struct tb_shm_name name = {0};
    tb_export_copy_text(name.text, sizeof(name.text), text);
    tb_seqlock_write(&record->lock, record->lock + 2, &name, sizeof(name));
}

void tb_export_set_name(struct tb_export *shared, uint32_t index, const char *name)
{
    if (reserve_name(shared, index))
        write_name(&shared->names[index], name);
}

void tb_export_set_port(struct tb_export *shared, uint8_t index, const char *name)
{
    write_name(&shared->ports[index], name);
}

void tb_export_prefetch(const struct tb_export *shared, uint32_t id)
{
    for (size_t at = 0; at < sizeof(struct tb_shm_row) + 56; at += 64) /* rows are not aligned */
        __builtin_prefetch((const char *)&shared->rows[id] + at, 1);
}

void tb_export_get(const struct tb_export *shared, uint32_t id, struct tb_row *row)
{
    *row = id < shared->header->rows_used ? shared->rows[id].row : (struct tb_row){0};
}

static void write_row(struct tb_shm_row *record, uint64_t session_id, const struct tb_row *row,
                      uint64_t since_us)
{
    struct tb_shm_row copy = {.session_id = session_id, .row = *row, .since_us = since_us};
    tb_seqlock_write(&record->lock, record->lock + 2, &copy, sizeof(copy));
}

void tb_export_update(struct tb_export *shared, uint32_t id, const struct tb_row *row)
{
    if (reserve_row(shared, id))
        write_row(&shared->rows[id], shared->rows[id].session_id, row, shared->rows[id].since_us);
}

uint64_t tb_export_since_us(const struct tb_export *shared, uint32_t id)
{
    return shared->rows[id].since_us;
}

void tb_export_carry_over(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                          uint64_t since_us)
{
    write_row(&shared->rows[id], ++shared->last_session_id, row, since_us);
}

static void append(struct tb_export *shared, const struct tb_shm_event *event)
{
    uint64_t seq = shared->next_seq++;
    const char *ahead = (const char *)&shared->events[(seq + PREFETCH_EVENTS) & shared->event_mask];
    for (size_t line = 0; line < sizeof(*event); line += 64)
        __builtin_prefetch(ahead + line, 1);
    tb_seqlock_write(&shared->events[seq & shared->event_mask].lock, 2 * seq, event,
                     sizeof(*event));
    __atomic_store_n(&shared->header->next_seq, shared->next_seq, __ATOMIC_RELEASE);
}

/* The table comes first, so that it is never behind an event that a reader can see. */
static void publish(struct tb_export *shared, enum tb_shm_kind kind, uint32_t id,
                    const struct tb_row *row, uint8_t from, uint64_t time_us)
{
    if (!tb_export_reserve(shared, id, row->name))
        return;
    struct tb_shm_row *record = &shared->rows[id];
    bool is_new = kind == TB_SHM_CREATED || record->session_id == 0;
    struct tb_shm_event event = {
        .time_us = time_us,
        .session_id = is_new ? ++shared->last_session_id : record->session_id,
        .slot = id,
        .kind = kind,
        .from = from,
        .session.row = *row,
        .session.since_us = is_new || from != row->state ? time_us : record->since_us,
    };
    memcpy(event.session.name, shared->names[row->name].text, TB_NAME_SIZE);
    write_row(record, kind == TB_SHM_REMOVED ? 0 : event.session_id, row, event.session.since_us);
    append(shared, &event);
}

void tb_export_created(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                       uint64_t time_us)
{
    publish(shared, TB_SHM_CREATED, id, row, row->state, time_us);
}

void tb_export_changed(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                       uint8_t from, uint64_t time_us)
{
    publish(shared, TB_SHM_STATE, id, row, from, time_us);
}

void tb_export_removed(struct tb_export *shared, uint32_t id, const struct tb_row *row,
                       uint64_t time_us)
{
    publish(shared, TB_SHM_REMOVED, id, row, row->state, time_us);
}

void tb_export_alarm(struct tb_export *shared, const struct tb_export_alarm *alarm,
                     uint64_t time_us)
{
    struct tb_shm_event event = {
        .time_us = time_us, .kind = TB_SHM_ALARM, .cleared = alarm->cleared, .alarm = ""};
    size_t used = tb_export_copy_text(event.alarm, TB_SHM_ALARM_SIZE, alarm->alarm);
    used += tb_export_copy_text(event.alarm + used, TB_NAME_SIZE, alarm->name);
    tb_export_copy_text(event.alarm + used, sizeof(event.alarm) - used, alarm->message);
    append(shared, &event);
    tb_export_note(shared, TB_SHM_ALARM, alarm, time_us);
}

void tb_export_flush(struct tb_export *shared)
{
    uint64_t seq = shared->next_seq + shared->header->next_path_seq;
    if (shared->flushed_seq == seq)
        return;
    shared->flushed_seq = seq;
    wake_readers(shared->header);
}
