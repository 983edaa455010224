#include "watch/backlog.h"

#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "base/hash.h"

#define THIN_AT 200000

static uint64_t hash_of(const char *text)
{
    return tb_hash(text, strlen(text));
}

/* Events of one subject say the same thing at different times. Never 0. */
static uint64_t subject_of(const struct tb_event_info *event)
{
    uint64_t parts[3] = {event->type};
    if (event->type == TB_EVENT_ALARM) {
        parts[1] = hash_of(event->alarm.id);
        parts[2] = hash_of(event->alarm.name);
    } else if (event->type >= TB_EVENT_PATH) {
        parts[1] = hash_of(event->path.name);
        parts[2] = hash_of(event->path.path);
    } else if (event->type !=
               TB_EVENT_LOST) { /* not by id, or each restart of a head would add one */
        const struct tb_session_info *session = &event->session;
        parts[0] = tb_hash(&session->peer, sizeof(session->peer)) + session->type;
        parts[1] = hash_of(session->name);
        parts[2] = tb_hash(&session->group, sizeof(session->group)) + session->label;
    }
    return tb_hash(parts, sizeof(parts)) | 1;
}

static bool is_new(uint64_t *seen, size_t capacity, uint64_t subject)
{
    size_t at = subject % capacity;
    while (seen[at] != 0 && seen[at] != subject)
        at = (at + 1) % capacity;
    bool fresh = seen[at] == 0;
    seen[at] = subject;
    return fresh;
}

static size_t thin(struct backlog *backlog)
{
    struct backlog_line *lines = backlog->lines;
    size_t capacity = 2 * backlog->count + 1, first = backlog->count;
    uint64_t *seen = tb_alloc(capacity, sizeof(*seen));
    for (size_t i = backlog->count; i-- > backlog->taken;) {
        if (is_new(seen, capacity, lines[i].subject))
            lines[--first] = lines[i];
        else
            free(lines[i].text);
    }
    free(seen);
    memmove(lines + backlog->taken, lines + first, (backlog->count - first) * sizeof(*lines));
    backlog->least = backlog->count -= first - backlog->taken;
    return first - backlog->taken;
}

size_t backlog_add(struct backlog *backlog, const struct tb_event_info *event)
{
    char line[TB_LINE_MAX];
    size_t size = tb_event_json(event, line, sizeof(line)) + 1;
    backlog->lines =
        tb_grow(backlog->lines, &backlog->capacity, backlog->count + 1, sizeof(*backlog->lines));
    backlog->lines[backlog->count++] =
        (struct backlog_line){subject_of(event), memcpy(tb_alloc(size, 1), line, size)};
    return backlog->count >= THIN_AT + backlog->least ? thin(backlog) : 0;
}

void backlog_hand_over(struct backlog *backlog, FILE *file)
{
    for (size_t i = 0; i < backlog->count; i++)
        fprintf(file, "%s\n", backlog->lines[i].text);
    backlog->taken = backlog->count;
}

void backlog_settle(struct backlog *backlog, bool done)
{
    if (done && backlog->taken > 0) {
        for (size_t i = 0; i < backlog->taken; i++)
            free(backlog->lines[i].text);
        backlog->count -= backlog->taken;
        memmove(backlog->lines, backlog->lines + backlog->taken,
                backlog->count * sizeof(*backlog->lines));
        backlog->least = 0;
    }
    backlog->taken = 0;
}

void backlog_release(struct backlog *backlog)
{
    backlog->taken = backlog->count;
    backlog_settle(backlog, true);
    free(backlog->lines);
}
