#include "saved_paths.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#define MAGIC "tb-paths"
#define VERSION 1
#define DRAFT_FILE SAVED_PATHS_FILE ".new"

/* All numbers are little-endian, as the host's are. */
struct header {
    char magic[8];
    uint32_t version;
    uint32_t checksum; /* of `size` */
    uint64_t size;
};

struct block_header {
    uint32_t size, checksum; /* of the records that follow */
};

/* Followed by its group if it has no label, and the names of its entry and itself, terminated. */
struct record {
    uint64_t since_us;
    uint32_t label, former_label, detection_time_us;
    uint8_t status, diag, flags, reserved;
};

#define RECORD_SIZE_MAX (sizeof(struct record) + sizeof(struct tb_path_info))

static uint32_t checksum(const void *bytes, size_t size)
{
    return crc32(0, bytes, size);
}

/* Reading */

static bool take_bytes(void *to, size_t size, const uint8_t **at, const uint8_t *end)
{
    if (size > (size_t)(end - *at))
        return false;
    memcpy(to, *at, size);
    *at += size;
    return true;
}

static bool take_name(char *to, size_t room, const uint8_t **at, const uint8_t *end)
{
    size_t size = strnlen((const char *)*at, end - *at) + 1;
    return size <= room && take_bytes(to, size, at, end);
}

static bool take_record(struct tb_path_info *path, const uint8_t **at, const uint8_t *end)
{
    struct record record;
    if (!take_bytes(&record, sizeof(record), at, end))
        return false;
    *path = (struct tb_path_info){.since_us = record.since_us,
                                  .label = record.label,
                                  .former_label = record.former_label,
                                  .detection_time_us = record.detection_time_us,
                                  .status = record.status,
                                  .diag = record.diag,
                                  .flags = record.flags};
    return (record.label != TB_LABEL_NONE ||
            take_bytes(&path->group, sizeof(path->group), at, end)) &&
           take_name(path->name, sizeof(path->name), at, end) &&
           take_name(path->path, sizeof(path->path), at, end);
}

static const char *read_blocks(FILE *file, void (*take)(void *, const struct tb_path_info *),
                               void *context)
{
    static uint8_t records[SAVED_BLOCK_SIZE];
    struct header header;
    struct block_header block;
    if (fread(&header, sizeof(header), 1, file) != 1 ||
        memcmp(header.magic, MAGIC, sizeof(header.magic)) != 0)
        return "it is not a file of saved paths";
    if (header.version != VERSION)
        return "it is from a newer treebeat";
    if (header.checksum != checksum(&header.size, sizeof(header.size)))
        return "it is damaged";

    for (uint64_t done = sizeof(header); done < header.size; done += sizeof(block) + block.size) {
        if (fread(&block, sizeof(block), 1, file) != 1 || block.size == 0 ||
            block.size > sizeof(records) || fread(records, block.size, 1, file) != 1 ||
            block.checksum != checksum(records, block.size))
            return feof(file) ? "it is cut short" : "it is damaged";
        for (const uint8_t *at = records, *end = at + block.size; at < end;) {
            struct tb_path_info path;
            if (!take_record(&path, &at, end))
                return "it is damaged";
            take(context, &path);
        }
    }
    return NULL;
}

const char *saved_paths_read(const struct state_dir *dir,
                             void (*take)(void *context, const struct tb_path_info *path),
                             void *context)
{
    int fd = openat(dir->fd, SAVED_PATHS_FILE, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    FILE *file = fd >= 0 ? fdopen(fd, "r") : NULL;
    if (!file)
        return errno == ENOENT ? NULL : strerror(errno);
    const char *problem = read_blocks(file, take, context);
    fclose(file);
    return problem;
}

/* Writing */

static void check(struct saved_paths *file, bool succeeded)
{
    if (!succeeded && file->failure == 0)
        file->failure = errno;
}

static void write_at(struct saved_paths *file, const void *bytes, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size && file->failure == 0;) {
        ssize_t written =
            pwrite(file->fd, (const char *)bytes + done, size - done, (off_t)(offset + done));
        check(file, written >= 0);
        done += written;
    }
}

static void write_block(struct saved_paths *file)
{
    size_t size = file->used - sizeof(struct block_header);
    if (size == 0)
        return;
    struct block_header header = {size, checksum(file->block + sizeof(header), size)};
    memcpy(file->block, &header, sizeof(header));
    write_at(file, file->block, file->used, file->size);
    file->size += file->used;
    file->used = sizeof(header);
}

void saved_paths_close(struct saved_paths *file)
{
    if (file->fd >= 0)
        close(file->fd);
    if (file->draft)
        unlinkat(file->dir->fd, DRAFT_FILE, 0);
    file->fd = -1;
    file->draft = false;
}

void saved_paths_begin(struct saved_paths *file)
{
    saved_paths_close(file);
    file->draft = true;
    file->failure = 0;
    file->size = sizeof(struct header);
    file->used = sizeof(struct block_header);
    file->fd = openat(file->dir->fd, DRAFT_FILE,
                      O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644);
    check(file, file->fd >= 0);
}

void saved_paths_add(struct saved_paths *file, const struct tb_path_info *path)
{
    struct record record = {
        path->since_us, path->label, path->former_label, path->detection_time_us,
        path->status,   path->diag,  path->flags,        0};
    if (file->used + RECORD_SIZE_MAX > sizeof(file->block))
        write_block(file);
    char *end = mempcpy(file->block + file->used, &record, sizeof(record));
    if (path->label == TB_LABEL_NONE)
        end = mempcpy(end, &path->group, sizeof(path->group));
    end = stpcpy(stpcpy(end, path->name) + 1, path->path) + 1;
    file->used = end - (char *)file->block;
}

int saved_paths_commit(struct saved_paths *file)
{
    write_block(file);
    struct header header = {"", VERSION, checksum(&file->size, sizeof(file->size)), file->size};
    memcpy(header.magic, MAGIC, sizeof(header.magic));
    /* The blocks first, so that after a power cut the header names none that are missing. */
    if (!file->draft)
        check(file, fdatasync(file->fd) == 0);
    write_at(file, &header, sizeof(header), 0);
    check(file, fdatasync(file->fd) == 0);
    if (file->draft && file->failure == 0) {
        check(file, renameat(file->dir->fd, DRAFT_FILE, file->dir->fd, SAVED_PATHS_FILE) == 0);
        file->draft = file->failure != 0;
        fsync(file->dir->fd);
    }
    if (file->failure != 0)
        saved_paths_close(file);
    return file->failure;
}
