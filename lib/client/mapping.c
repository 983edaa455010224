#include "client/mapping.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bfd/bfd.h"
#include "client/common.h"
#include "export/seqlock.h"

/* The public header stands alone, so it repeats values that the daemon writes. */
#define SAME(public, internal) static_assert((long)(public) == (long)(internal), #public)
SAME(TB_STATE_DOWN, TB_DOWN);
SAME(TB_STATE_UP, TB_UP);
SAME(TB_TYPE_HEAD, TB_ROLE_HEAD);
SAME(TB_TYPE_CLIENT, TB_ROLE_CLIENT);
SAME(TB_TYPE_PEER, TB_ROLE_PEER);
SAME(TB_TYPE_INGRESS, TB_ROLE_INGRESS);
SAME(TB_TYPE_EGRESS, TB_ROLE_EGRESS);
SAME(TB_STATUS_RECEIVING, TB_TAIL_RECEIVING);
SAME(TB_STATUS_LOST_TREE, TB_TAIL_LOST_TREE);
SAME(TB_STATUS_NO_ANSWER, TB_TAIL_NO_ANSWER);
SAME(TB_EVENT_CREATED, TB_SHM_CREATED);
SAME(TB_EVENT_ALARM, TB_SHM_ALARM);
SAME(TB_EVENT_PATH, TB_SHM_PATH);
SAME(TB_EVENT_CHANGE, TB_SHM_CHANGE);
SAME(TB_LABEL_NONE, TB_NO_LABEL);
SAME(sizeof(struct tb_ip), sizeof(struct tb_addr));
/* Callers allocate these, so their sizes belong to the soname. */
SAME(sizeof(struct tb_session_info), 336);
SAME(sizeof(struct tb_path_info), 336);
SAME(sizeof(struct tb_event_info), 400);

static bool region_fits(const struct tb_shm_region *region, size_t record_size, size_t file_size)
{
    return region->stride >= record_size && region->stride % 8 == 0 && region->offset % 8 == 0 &&
           region->offset <= file_size &&
           (uint64_t)region->stride * region->capacity <= file_size - region->offset;
}

static bool paths_fit(const struct tb_shm_header *header, size_t file_size)
{
    return region_fits(&header->path_events, sizeof(struct tb_shm_path_event), file_size) &&
           region_fits(&header->paths, sizeof(struct tb_shm_path), file_size) &&
           region_fits(&header->texts, TB_SHM_TEXT_UNIT, file_size) &&
           __builtin_popcount(header->path_events.capacity) == 1;
}

static bool read_header(struct tb_mapping *mapping, struct tb_problem *problem)
{
    struct tb_shm_header header;
    struct stat status;
    if (fstat(mapping->fd, &status) != 0 ||
        pread(mapping->fd, &header, sizeof(header), 0) != sizeof(header) ||
        memcmp(header.magic, TB_SHM_MAGIC, sizeof(header.magic)) != 0)
        return tb_problem_set(problem, TB_SHM_FILE " is not treebeatd's shared memory");
    if (header.version != TB_SHM_VERSION)
        return tb_problem_set(problem,
                              "treebeatd's shared memory has format version %u, and this program "
                              "reads version %u; use the libtreebeat that came with the daemon",
                              header.version, TB_SHM_VERSION);
    mapping->size = status.st_size;
    mapping->ports = header.ports;
    mapping->events = header.events;
    mapping->names = header.names;
    mapping->rows = header.rows;
    mapping->path_events = header.path_events;
    mapping->paths = header.paths;
    mapping->texts = header.texts;
    if (!region_fits(&header.ports, sizeof(struct tb_shm_name), mapping->size) ||
        !region_fits(&header.events, sizeof(struct tb_shm_event), mapping->size) ||
        !region_fits(&header.names, sizeof(struct tb_shm_name), mapping->size) ||
        !region_fits(&header.rows, offsetof(struct tb_shm_row, since_us), mapping->size) ||
        (header.path_events.capacity != 0 && !paths_fit(&header, mapping->size)) ||
        header.ports.capacity < TB_SHM_PORTS || __builtin_popcount(header.events.capacity) != 1)
        return tb_problem_set(problem, TB_SHM_FILE " is damaged or cut short");
    return true;
}

bool tb_mapping_open(struct tb_mapping *mapping, int fd, struct tb_problem *problem)
{
    *mapping =
        (struct tb_mapping){.fd = fd, .sees_lock = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY};
    if (read_header(mapping, problem)) {
        void *base = mmap(NULL, mapping->size, PROT_READ, MAP_SHARED, fd, 0);
        if (base != MAP_FAILED) {
            mapping->header = base;
            return true;
        }
        tb_problem_set(problem, "cannot map the shared memory: %s", strerror(errno));
    }
    close(fd);
    return false;
}

void tb_mapping_warm(const struct tb_mapping *mapping)
{
    madvise((void *)mapping->header, mapping->names.offset, MADV_POPULATE_READ);
}

void tb_mapping_close(struct tb_mapping *mapping)
{
    if (mapping->header == NULL)
        return;
    munmap((void *)mapping->header, mapping->size);
    close(mapping->fd);
    mapping->header = NULL;
}

enum tb_liveness tb_mapping_liveness(const struct tb_mapping *mapping)
{
    if (mapping->header == NULL)
        return TB_DAEMON_AWAITED;
    /* The lock first: an orderly exit sets the flag before it lets go. */
    struct flock probe = {.l_type = F_RDLCK};
    bool unlocked = mapping->sees_lock && fcntl(mapping->fd, F_OFD_GETLK, &probe) == 0 &&
                    probe.l_type == F_UNLCK;
    if (__atomic_load_n(&mapping->header->stopped, __ATOMIC_ACQUIRE))
        return TB_DAEMON_STOPPED;
    return unlocked ? TB_DAEMON_KILLED : TB_DAEMON_RUNNING;
}

uint64_t tb_mapping_next_seq(const struct tb_mapping *mapping)
{
    return __atomic_load_n(&mapping->header->next_seq, __ATOMIC_ACQUIRE);
}

uint32_t tb_mapping_used(const uint32_t *used, const struct tb_shm_region *region)
{
    uint32_t count = __atomic_load_n(used, __ATOMIC_ACQUIRE);
    return count < region->capacity ? count : region->capacity;
}

uint32_t tb_mapping_rows(const struct tb_mapping *mapping)
{
    return mapping->header == NULL ? 0
                                   : tb_mapping_used(&mapping->header->rows_used, &mapping->rows);
}

static void copy_name(char to[TB_NAME_SIZE], const char from[TB_NAME_SIZE])
{
    memcpy(to, from, TB_NAME_SIZE - 1);
    to[TB_NAME_SIZE - 1] = '\0';
}

bool tb_mapping_name(const uint64_t *record, char text[TB_NAME_SIZE])
{
    struct tb_shm_name name;
    for (unsigned attempt = 0; attempt < TB_READ_ATTEMPTS; attempt++) {
        if (tb_seqlock_read(record, &name, sizeof(name))) {
            copy_name(text, name.text);
            return true;
        }
    }
    return false;
}

static void decode_row(const struct tb_mapping *mapping, const struct tb_row *row, uint64_t id,
                       uint32_t slot, struct tb_session_info *session)
{
    *session = (struct tb_session_info){
        .id = id,
        .slot = slot,
        .label = row->label,
        .detection_time_us = row->detection_time_us,
        .last_rx_us = row->last_rx_us,
        .last_down_us = row->last_down_us,
        .rx_packets = row->rx_packets,
        .tx_packets = row->tx_packets,
        .local_discriminator = row->local_discr,
        .remote_discriminator = row->remote_discr,
        .flaps = row->flaps,
        .configured_tx_us = row->configured_tx_us,
        .configured_rx_us = row->configured_rx_us,
        .remote_tx_us = row->remote_tx_us,
        .remote_rx_us = row->remote_rx_us,
        .tx_interval_us = row->tx_interval_us,
        .rx_interval_us = row->rx_interval_us,
        .echo_interval_us = row->echo_interval_us,
        .type = row->role,
        .tail_status = row->tail_status,
        .state = row->state,
        .remote_state = row->remote_state,
        .diag = row->diag,
        .remote_diag = row->remote_diag,
        .last_down_diag = row->last_down_diag,
        .multiplier = row->multiplier,
        .remote_multiplier = row->remote_multiplier,
        .worker = row->worker,
        .suspect = row->flags & TB_ROW_SUSPECT,
        .demand = row->flags & TB_ROW_DEMAND,
        .remote_demand = row->flags & TB_ROW_REMOTE_DEMAND,
        .remote_independent = row->flags & TB_ROW_REMOTE_INDEPENDENT,
        .authenticated = row->flags & TB_ROW_AUTHENTICATED,
        .multihop = row->flags & TB_ROW_MULTIHOP,
        /* A head is Up even while it has nobody to send to. */
        .why = row->state != TB_UP || (row->role == TB_ROLE_HEAD && row->why == TB_WHY_NO_NEIGHBOR)
                   ? row->why
                   : TB_WHY_NONE,
    };
    memcpy(&session->group, &row->group, sizeof(session->group));
    memcpy(&session->peer, &row->peer, sizeof(session->peer));
    /* A port is named before any session uses it. */
    tb_mapping_name(tb_mapping_record(mapping, &mapping->ports, row->port), session->port);
}

enum tb_record tb_mapping_row(const struct tb_mapping *mapping, uint32_t slot,
                              struct tb_session_info *session)
{
    const uint64_t *record = tb_mapping_record(mapping, &mapping->rows, slot);
    struct tb_shm_row copy = {0};
    for (unsigned attempt = 0; attempt < TB_READ_ATTEMPTS; attempt++) {
        if (!tb_seqlock_read(record, &copy, tb_min(sizeof(copy), mapping->rows.stride)))
            continue;
        if (copy.session_id == 0)
            return TB_RECORD_NONE;
        decode_row(mapping, &copy.row, copy.session_id, slot, session);
        session->since_us = copy.since_us;
        if (copy.row.name >= tb_mapping_used(&mapping->header->names_used, &mapping->names))
            return TB_RECORD_READ;
        /* While the row stays as it was, its name's index cannot have been reused. */
        if (tb_mapping_name(tb_mapping_record(mapping, &mapping->names, copy.row.name),
                            session->name) &&
            tb_seqlock_unchanged(record, copy.lock))
            return TB_RECORD_READ;
    }
    return TB_RECORD_BUSY;
}

void tb_take_string(char *to, size_t size, const char **at, const char *last)
{
    size_t length = tb_min(strlen(*at), size - 1);
    memcpy(to, *at, length);
    to[length] = '\0';
    *at = *at + length < last ? *at + length + 1 : last;
}

void tb_take_alarm(char *strings, size_t size, struct tb_event_info *event)
{
    const char *at = strings;
    char *last = &strings[size - 1];
    *last = '\0';
    tb_take_string(event->alarm.id, sizeof(event->alarm.id), &at, last);
    tb_take_string(event->alarm.name, sizeof(event->alarm.name), &at, last);
    tb_take_string(event->alarm.message, sizeof(event->alarm.message), &at, last);
}

enum tb_record tb_mapping_event(const struct tb_mapping *mapping, uint64_t seq,
                                struct tb_event_info *event)
{
    const uint64_t *record =
        tb_mapping_record(mapping, &mapping->events, seq & (mapping->events.capacity - 1));
    struct tb_shm_event copy;
    if (!tb_seqlock_read(record, &copy, sizeof(copy)) || copy.lock != 2 * seq)
        return TB_RECORD_BUSY;
    if (copy.kind < TB_SHM_CREATED || copy.kind > TB_SHM_ALARM)
        return TB_RECORD_NONE;

    *event = (struct tb_event_info){.seq = seq,
                                    .time_us = copy.time_us,
                                    .type = copy.kind,
                                    .from = copy.from,
                                    .cleared = copy.cleared};
    if (copy.kind != TB_SHM_ALARM) {
        decode_row(mapping, &copy.session.row, copy.session_id, copy.slot, &event->session);
        copy_name(event->session.name, copy.session.name);
        event->session.since_us = copy.session.since_us;
        return TB_RECORD_READ;
    }
    tb_take_alarm(copy.alarm, sizeof(copy.alarm), event);
    return TB_RECORD_READ;
}
