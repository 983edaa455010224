#include "history/backlog.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/shared.h"

#define CHUNK_BYTES (1 << 20)

struct chunk {
    struct chunk *next; /* once it is set, `used` is final */
    size_t used;
    char bytes[CHUNK_BYTES];
};

struct place {
    struct chunk *chunk;
    size_t offset;
    uint64_t total; /* bytes before it, in all chunks */
};

struct tb_backlog {
    struct chunk *last;
    uint64_t added;
    struct place released, taken;
};

struct tb_backlog *tb_backlog_new(void)
{
    struct tb_backlog *backlog = tb_alloc(1, sizeof(*backlog));
    backlog->last = backlog->released.chunk = backlog->taken.chunk =
        tb_alloc(1, sizeof(struct chunk));
    return backlog;
}

/* The allocator alone would keep the memory of the largest backlog for good. */
static struct chunk *free_chunk(struct chunk *chunk)
{
    struct chunk *next = chunk->next;
    size_t page = getpagesize();
    madvise(chunk->bytes + -(uintptr_t)chunk->bytes % page, CHUNK_BYTES - page, MADV_DONTNEED);
    free(chunk);
    return next;
}

void tb_backlog_free(struct tb_backlog *backlog)
{
    for (struct chunk *chunk = backlog->released.chunk; chunk;)
        chunk = free_chunk(chunk);
    free(backlog);
}

void tb_backlog_add(struct tb_backlog *backlog, struct tb_note note, const char *const *texts)
{
    if (!backlog)
        return;
    size_t size = sizeof(note);
    for (unsigned i = 0; texts && texts[i]; i++)
        size += strlen(texts[i]) + 1;
    note.size = size + -size % _Alignof(struct tb_note);
    if (backlog->last->used + note.size > CHUNK_BYTES) {
        struct chunk *fresh = tb_alloc(1, sizeof(*fresh));
        TB_PUBLISH(backlog->last->next, fresh);
        backlog->last = fresh;
    }
    struct chunk *chunk = backlog->last;
    char *end = mempcpy(chunk->bytes + chunk->used, &note, sizeof(note));
    for (unsigned i = 0; texts && texts[i]; i++)
        end = stpcpy(end, texts[i]) + 1;
    tb_count(&backlog->added, note.size);
    TB_PUBLISH(chunk->used, chunk->used + note.size);
}

size_t tb_backlog_bytes(const struct tb_backlog *backlog)
{
    if (!backlog)
        return 0;
    uint64_t released = TB_OBSERVE(backlog->released.total);
    return TB_PEEK(backlog->added) - released;
}

const struct tb_note *tb_backlog_take(struct tb_backlog *backlog)
{
    for (struct place *place = &backlog->taken;;) {
        struct chunk *next = TB_OBSERVE(place->chunk->next);
        if (place->offset < TB_OBSERVE(place->chunk->used)) {
            const struct tb_note *note = (const void *)(place->chunk->bytes + place->offset);
            place->offset += note->size;
            place->total += note->size;
            return note;
        }
        if (!next)
            return NULL;
        place->chunk = next;
        place->offset = 0;
    }
}

void tb_backlog_release(struct tb_backlog *backlog)
{
    while (backlog->released.chunk != backlog->taken.chunk)
        backlog->released.chunk = free_chunk(backlog->released.chunk);
    backlog->released.offset = backlog->taken.offset;
    TB_PUBLISH(backlog->released.total, backlog->taken.total);
}

void tb_backlog_put_back(struct tb_backlog *backlog)
{
    backlog->taken = backlog->released;
}
