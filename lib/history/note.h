/*
 * What the tracker has to say to the store. A note needs nothing from the file, so the tracker goes
 * on while that cannot be written, and a note can be stored again after a transaction has failed.
 */
#pragma once

#include <stdint.h>
#include <string.h>

enum tb_note_kind {
    TB_NOTE_START,  /* a tracker's first: slots, outages and incidents are numbered afresh */
    TB_NOTE_WATCH,  /* the history is whole from now on, */
    TB_NOTE_MARK,   /* up to now, */
    TB_NOTE_ENDING, /* and no further. Text: why */

    /* Of the subject in a slot. Texts: name, path, type, port, group, peer and tags. */
    TB_NOTE_SUBJECT,   /* the slot has this one now */
    TB_NOTE_TRAITS,    /* it has changed */
    TB_NOTE_HEAD,      /* text: its address */
    TB_NOTE_UP,        /* at the latest, now */
    TB_NOTE_DOWN,      /* or admin-down */
    TB_NOTE_UNHEARD,   /* and that is no failure */
    TB_NOTE_REMOVED,   /* the slot is empty */
    TB_NOTE_ROLL_CALL, /* the paths, or the sessions, that are in no slot have been removed */

    TB_NOTE_MOVED,    /* an outage, to another incident */
    TB_NOTE_INCIDENT, /* its causes follow */
    TB_NOTE_CAUSE,    /* texts: tag and value */
    TB_NOTE_EVENT,    /* texts: event, name, alarm and detail */
};

enum tb_note_flag {
    TB_NOTE_ADMIN = 1,
    TB_NOTE_SUSPECT = 2,
    TB_NOTE_IF_HEARD = 4, /* down: unless it has never been up */
    TB_NOTE_FOUND = 8,    /* unheard: as it was found, which ends no failure */
};

#define TB_NO_SLOT UINT32_MAX

struct tb_note {
    uint16_t size; /* with its texts and padding */
    uint8_t kind;
    uint8_t flags;
    uint32_t slot; /* as causes.h numbers subjects */
    int64_t time_us;
    union {
        struct {
            uint32_t label, discriminator;
        } subject;
        struct {
            int64_t since_us; /* by the daemon's account, which may be from before a restart */
        } up;
        struct {
            int64_t start_us;
            uint64_t outage;
            uint64_t incident : 56, diag : 8;
        } down; /* and moved */
        struct {
            uint64_t id;
            uint32_t unexplained;
        } incident;
        struct {
            uint64_t incident;
            uint32_t rank, failure, down, of;
        } cause;
    };
    /* Its texts follow, each terminated. An empty one is stored as NULL. */
};

static inline const char *tb_note_texts(const struct tb_note *note)
{
    return (const char *)(note + 1);
}

static inline void tb_note_split(const struct tb_note *note, const char **texts, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        texts[i] = i == 0 ? tb_note_texts(note) : strchr(texts[i - 1], '\0') + 1;
}
