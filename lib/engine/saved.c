/* Each record's fields are listed once, for both directions. Add new ones only at the end. */
#include "engine/saved.h"

#include <endian.h>
#include <errno.h>
#include <unistd.h>
#include <zlib.h>

#define MAGIC "tb-state"
#define HEADER_SIZE 40
#define STAMPED_AT 16
#define RECORD_HEAD_SIZE 3
#define RECORD_SIZE_MAX 1024

struct cursor {
    uint8_t *at;
    const uint8_t *end; /* NULL when writing */
};

static inline uint64_t number(struct cursor *cursor, uint64_t value)
{
    if (!cursor->end) {
        uint64_t rest = value;
        for (; rest >= 0x80; rest >>= 7)
            *cursor->at++ = rest | 0x80;
        *cursor->at++ = rest;
        return value;
    }
    value = 0;
    for (unsigned shift = 0; cursor->at < cursor->end && shift < 64; shift += 7) {
        value |= (uint64_t)(*cursor->at & 0x7f) << shift;
        if (*cursor->at++ < 0x80)
            break;
    }
    return value;
}

#define NUMBER(field) ((field) = number(cursor, field))

static inline void bytes(struct cursor *cursor, void *field, size_t size)
{
    if (cursor->end) {
        size = tb_min(size, (size_t)(cursor->end - cursor->at));
        memcpy(field, cursor->at, size);
    } else {
        memcpy(cursor->at, field, size);
    }
    cursor->at += size;
}

static void text(struct cursor *cursor, char field[TB_CONFIG_NAME_SIZE])
{
    uint64_t length = number(cursor, strlen(field));
    bytes(cursor, field, tb_min(length, TB_CONFIG_NAME_SIZE - 1));
}

static inline void address(struct cursor *cursor, struct tb_addr *field)
{
    NUMBER(field->family);
    if (field->family == TB_IPV4)
        bytes(cursor, field->bytes, 4);
    else if (field->family == TB_IPV6)
        bytes(cursor, field->bytes, 16);
    else
        field->family = TB_FAMILY_NONE;
}

static inline void bfd_fields(struct cursor *cursor, struct tb_bfd_memo *bfd)
{
    NUMBER(bfd->flags);
    NUMBER(bfd->state);
    NUMBER(bfd->remote_state);
    NUMBER(bfd->diag);
    NUMBER(bfd->remote_diag);
    NUMBER(bfd->remote_mult);
    NUMBER(bfd->remote_flags);
    NUMBER(bfd->tail_status);
    NUMBER(bfd->remote_discr);
    NUMBER(bfd->remote_min_tx_us);
    NUMBER(bfd->remote_min_rx_us);
    NUMBER(bfd->remote_echo_rx_us);
    NUMBER(bfd->tx_us);
    NUMBER(bfd->rx_us);
    NUMBER(bfd->tx_in_use_us);
    NUMBER(bfd->rx_in_use_us);
}

static inline void session_fields(struct cursor *cursor, struct tb_saved_session *session)
{
    struct tb_slot_memo *memo = &session->memo;
    NUMBER(session->role);
    NUMBER(session->worker);
    NUMBER(session->learnt);
    address(cursor, &session->group);
    NUMBER(session->path);
    NUMBER(session->discr);
    address(cursor, &session->address);
    bfd_fields(cursor, &memo->bfd);
    NUMBER(memo->auth_seq_known);
    NUMBER(memo->rcv_auth_seq);
    NUMBER(session->since_us);
    NUMBER(session->last_rx_us);
    NUMBER(session->last_down_us);
    NUMBER(session->last_down_diag);
    NUMBER(session->suspect);
    NUMBER(session->flaps);
    NUMBER(session->rx_packets);
    NUMBER(session->local_discr);
    if (session->local_discr == 0) /* a silent tail has no more */
        return;
    NUMBER(session->tx_packets);
    NUMBER(session->udp_port);
    address(cursor, &session->remote);
    NUMBER(memo->xmit_auth_seq);
    bytes(cursor, memo->last_hop.mac.bytes, sizeof(memo->last_hop.mac.bytes));
    NUMBER(memo->last_hop.port);
    NUMBER(memo->echo_token);
    NUMBER(memo->echoes_sent);
    NUMBER(memo->echoes_received);
}

/* Flat, so that each direction is compiled by itself: a million sessions pass through it. */
static inline __attribute__((always_inline)) void fields(struct cursor *cursor,
                                                         struct tb_saved_record *record)
{
    if (record->type == TB_SAVED_SESSION) {
        session_fields(cursor, &record->session);
    } else if (record->type == TB_SAVED_ENTRY) {
        text(cursor, record->entry.name);
        NUMBER(record->entry.flaps);
        NUMBER(record->entry.outages);
    } else if (record->type == TB_SAVED_NEIGHBOR) {
        text(cursor, record->neighbor.port);
        address(cursor, &record->neighbor.address);
        bytes(cursor, record->neighbor.mac.bytes, sizeof(record->neighbor.mac.bytes));
    } else if (record->type == TB_SAVED_COUNTER) {
        text(cursor, record->counter.name);
        NUMBER(record->counter.value);
        NUMBER(record->counter.worker);
    }
}

uint64_t *tb_saved_counter_at(struct tb_worker_stats *stats, unsigned index, const char **name)
{
    const struct {
        const char *name;
        uint64_t *value;
    } counters[] = {{"rx", &stats->rx_packets},           {"tx", &stats->tx_packets},
                    {"accepted", &stats->accepted},       {"repeats", &stats->repeats},
                    {"handed-over", &stats->handed_over}, {"graces", &stats->graces},
                    {"blind-ns", &stats->blind_ns},       {"busy-ns", &stats->busy_ns}};
    unsigned count = sizeof(counters) / sizeof(counters[0]), drop = index - count + 1;
    if (index >= count && drop >= TB_DROP_COUNT)
        return NULL;
    *name = index < count ? counters[index].name : tb_drop_name(drop);
    return index < count ? counters[index].value : &stats->drops[drop];
}

/* Writing */

static void write_at(struct tb_saved_writer *writer, const uint8_t *from, size_t size, off_t at)
{
    for (size_t done = 0; done < size && writer->failure == 0;) {
        ssize_t written = pwrite(writer->fd, from + done, size - done, at + (off_t)done);
        writer->failure = written < 0 ? errno : 0;
        done += written;
    }
}

static void flush(struct tb_saved_writer *writer)
{
    write_at(writer, writer->buffer, writer->used, (off_t)(HEADER_SIZE + writer->size));
    writer->checksum = crc32(writer->checksum, writer->buffer, writer->used);
    writer->size += writer->used;
    writer->used = 0;
}

__attribute__((flatten)) void tb_saved_write(struct tb_saved_writer *writer,
                                             struct tb_saved_record *record)
{
    if (writer->used + RECORD_SIZE_MAX > sizeof(writer->buffer))
        flush(writer);
    uint8_t *head = writer->buffer + writer->used;
    struct cursor cursor = {head + RECORD_HEAD_SIZE, NULL};
    fields(&cursor, record);
    size_t size = cursor.at - head - RECORD_HEAD_SIZE;
    head[0] = record->type;
    head[1] = size;
    head[2] = size >> 8;
    writer->used += RECORD_HEAD_SIZE + size;
}

int tb_saved_finish(struct tb_saved_writer *writer, struct tb_saved_stamp stamp)
{
    flush(writer);
    uint8_t header[HEADER_SIZE] = MAGIC;
    uint64_t stamped[] = {htole64(writer->size), htole64(stamp.origin), htole64(stamp.time_us)};
    uint32_t words[] = {htole32(TB_SAVED_VERSION),
                        htole32(crc32(writer->checksum, (uint8_t *)stamped, sizeof(stamped)))};
    memcpy(header + strlen(MAGIC), words, sizeof(words));
    memcpy(header + STAMPED_AT, stamped, sizeof(stamped));
    write_at(writer, header, sizeof(header), 0);
    return writer->failure;
}

/* Reading */

const char *tb_saved_open(struct tb_saved_reader *reader, const uint8_t *file, size_t size,
                          struct tb_saved_stamp now)
{
    uint32_t words[2];
    uint64_t stamped[3];
    if (size < HEADER_SIZE)
        return "it is cut short";
    if (memcmp(file, MAGIC, strlen(MAGIC)) != 0)
        return "it is not a file of saved sessions";
    memcpy(words, file + strlen(MAGIC), sizeof(words));
    memcpy(stamped, file + STAMPED_AT, sizeof(stamped));
    if (le32toh(words[0]) != TB_SAVED_VERSION)
        return "its format is of another version";
    if (le64toh(stamped[0]) > size - HEADER_SIZE)
        return "it is cut short";
    *reader =
        (struct tb_saved_reader){file + HEADER_SIZE, file + HEADER_SIZE + le64toh(stamped[0])};
    uint32_t checksum = crc32_z(0, reader->at, reader->end - reader->at);
    if (le32toh(words[1]) != crc32(checksum, file + STAMPED_AT, sizeof(stamped)))
        return "it is damaged";
    if (le64toh(stamped[1]) != now.origin)
        return "it is another daemon's, or from before the host started";
    return le64toh(stamped[2]) < now.time_us ? "it is stale: the far ends have stopped waiting"
                                             : NULL;
}

__attribute__((flatten)) bool tb_saved_read(struct tb_saved_reader *reader,
                                            struct tb_saved_record *record)
{
    const uint8_t *head = reader->at;
    if (reader->end - head < RECORD_HEAD_SIZE)
        return false;
    size_t size = head[1] | head[2] << 8;
    if (size > (size_t)(reader->end - head - RECORD_HEAD_SIZE))
        return false;
    reader->at += RECORD_HEAD_SIZE + size;
    memset(record, 0, sizeof(*record));
    record->type = head[0];
    fields(&(struct cursor){(uint8_t *)head + RECORD_HEAD_SIZE, reader->at}, record);
    return true;
}
