/* The model's insides, for the search. */
#pragma once

#include "history/causes.h"

/* Where a value comes from. Of values that fit equally well, the earlier kind is named first. */
enum tb_risk_kind {
    TB_RISK_VIA,
    TB_RISK_HEAD,
    TB_RISK_PORT,
    TB_RISK_TAG,
    TB_RISK_ENTRY,
};

/* A value that subjects share. Number 0 is none. */
struct tb_risk {
    char *text;         /* its kind as one byte, then the tag and the value, each terminated */
    uint32_t next;      /* in its bucket, or among the free */
    uint32_t users, up; /* subjects that have it; and those of them that are up */
    uint32_t candidate; /* during a search: its place there, from 1 */
};

struct tb_subject {
    uint32_t first; /* of its risks in the pool */
    uint16_t count;
    bool up;
    bool counted; /* during a search */
};

/* Tags of 4 KiB hold no more values than this. */
#define TB_RISKS_MAX (sizeof(struct tb_tags) / 2 + 4)

struct tb_causes {
    struct {
        struct tb_subject *items;
        size_t count, capacity;
    } subjects[2]; /* paths, then sessions */
    uint32_t up;

    struct tb_risk *risks;
    size_t risk_count, risk_capacity;
    uint32_t free_risk;
    uint32_t *buckets, bucket_mask;

    uint32_t *pool; /* each subject's risks, in rising order */
    size_t pool_used, pool_capacity;
    uint32_t free_runs[TB_RISKS_MAX + 1]; /* by length, linked through their first word */
};

/* NULL if the model has never reached that slot. */
static inline struct tb_subject *tb_subject_at(const struct tb_causes *model, uint32_t subject)
{
    bool session = subject & TB_SUBJECT_SESSION;
    uint32_t slot = subject & ~TB_SUBJECT_SESSION;
    return slot < model->subjects[session].count ? &model->subjects[session].items[slot] : NULL;
}

static inline const char *tb_risk_tag(const struct tb_risk *risk)
{
    return risk->text + 1;
}

static inline const char *tb_risk_value(const struct tb_risk *risk)
{
    return tb_risk_tag(risk) + __builtin_strlen(tb_risk_tag(risk)) + 1;
}
