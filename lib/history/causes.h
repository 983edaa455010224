/*
 * What failed paths have in common. The model holds what every path depends on, and whether it is
 * up. Pure, and for one thread.
 */
#pragma once

#include "client/treebeat.h"

/* A subject is a path's slot, or this plus the slot of a session that belongs to no path. */
#define TB_SUBJECT_SESSION UINT32_C(0x80000000)

/* The tag and the value of the cause of suspect Downs. */
#define TB_CAUSE_HOST "host"
#define TB_CAUSE_THIS_HOST "this host"

#define TB_CAUSES_MAX 16

struct tb_causes;

/* What is NULL, or an address of no version, stays as it was. */
struct tb_traits {
    const char *entry, *port;
    const struct tb_ip *head; /* or a session's peer */
    const struct tb_tags *tags;
};

struct tb_cause {
    const char *tag, *value; /* last until the model next changes */
    uint32_t down;           /* failed subjects that have the value */
    uint32_t of;             /* those, and the ones with it that are up */
    uint32_t failure;        /* from 1. The evidence cannot tell apart causes that share it */
};

struct tb_diagnosis {
    struct tb_cause causes[TB_CAUSES_MAX]; /* best first */
    uint32_t count;                        /* 0: nothing fits */
    uint32_t unexplained;                  /* failed subjects that no cause covers */
};

struct tb_causes *tb_causes_new(void);
void tb_causes_free(struct tb_causes *model);

/* Adds a subject, which is not up, or changes its traits. */
void tb_causes_put(struct tb_causes *model, uint32_t subject, const struct tb_traits *traits);
/* A subject that is not up is evidence for nothing but its own incident. */
void tb_causes_set_up(struct tb_causes *model, uint32_t subject, bool up);
void tb_causes_remove(struct tb_causes *model, uint32_t subject);

/* The fewest values that cover `failed`, which may be up again by now, and spare those that are up.
 */
void tb_causes_find(struct tb_causes *model, const uint32_t *failed, uint32_t count,
                    struct tb_diagnosis *diagnosis);
/* Whether the subject has one of the values. */
bool tb_causes_cover(const struct tb_causes *model, const struct tb_diagnosis *diagnosis,
                     uint32_t subject);
