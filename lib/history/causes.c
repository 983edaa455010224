/*
 * A greedy set cover over shared risks (Kompella and others, NSDI 2005). Inventories have mistakes,
 * so a value need not have lost every path: the cover is tried with several demands on the share
 * that it has lost, and the cheapest explanation wins.
 */
#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "history/causes_model.h"

/* What an explanation pays for each cause, each failure that it leaves, and each survivor. */
#define COST_CAUSE 5
#define COST_UNEXPLAINED 3
#define COST_SURVIVOR 3

#define PICKS_MAX 8
#define LEAST_PERCENT_LOST 60
static const unsigned percents_lost[] = {100, 95, 90, 80, 70, LEAST_PERCENT_LOST};

struct candidate {
    struct tb_risk *risk;
    uint32_t down, survivors;
    uint32_t *members; /* places in `failed`, rising; NULL if it is not plausible */
    uint32_t fresh;    /* members that no pick covers */
};

struct explanation {
    struct candidate *picks[PICKS_MAX];
    uint32_t count, unexplained;
    uint64_t cost;
};

struct search {
    struct tb_causes *model;
    struct tb_subject **failed;
    uint32_t failed_count, survivors;
    struct candidate *candidates, **plausible;
    size_t candidate_count, candidate_capacity, plausible_count;
    uint32_t *members;
    uint8_t *covers; /* how many picks cover each of `failed` */
};

static struct tb_risk *risk_of(const struct search *search, const struct tb_subject *subject,
                               uint32_t index)
{
    return &search->model->risks[search->model->pool[subject->first + index]];
}

static struct candidate *candidate_for(struct search *search, struct tb_risk *risk)
{
    if (risk->candidate == 0) {
        risk->candidate = ++search->candidate_count;
        search->candidates = tb_grow(search->candidates, &search->candidate_capacity,
                                     search->candidate_count, sizeof(*search->candidates));
        search->candidates[risk->candidate - 1] =
            (struct candidate){.risk = risk, .survivors = risk->up};
    }
    return &search->candidates[risk->candidate - 1];
}

static void count_failure(struct search *search, struct tb_subject *subject)
{
    subject->counted = true;
    search->failed[search->failed_count++] = subject;
    search->survivors -= subject->up;
    for (uint32_t i = 0; i < subject->count; i++) {
        struct candidate *candidate = candidate_for(search, risk_of(search, subject, i));
        candidate->down++;
        candidate->survivors -= subject->up;
    }
}

static bool has_lost(const struct candidate *candidate, unsigned percent)
{
    return UINT64_C(100) * candidate->down >=
           (uint64_t)percent * (candidate->down + candidate->survivors);
}

/* A value of one path says little, unless that path is nearly all that failed. */
static uint32_t least_evidence(const struct search *search)
{
    return search->failed_count <= 2 ? 1 : 2;
}

/* What most survivors have too explains nothing, unless there are hardly any. */
static bool is_plausible(const struct search *search, const struct candidate *candidate)
{
    return candidate->down >= least_evidence(search) && has_lost(candidate, LEAST_PERCENT_LOST) &&
           (candidate->survivors <= search->survivors / 2 || has_lost(candidate, 95));
}

static void list_members(struct search *search)
{
    size_t total = 0;
    search->plausible = tb_alloc(search->candidate_count, sizeof(struct candidate *));
    for (size_t i = 0; i < search->candidate_count; i++) {
        if (!is_plausible(search, &search->candidates[i]))
            continue;
        search->plausible[search->plausible_count++] = &search->candidates[i];
        total += search->candidates[i].down;
    }
    uint32_t *next = search->members = tb_alloc(total, sizeof(*next));
    for (size_t i = 0; i < search->plausible_count; i++) {
        search->plausible[i]->members = next;
        next += search->plausible[i]->down;
    }
    for (uint32_t place = 0; place < search->failed_count; place++) {
        for (uint32_t i = 0; i < search->failed[place]->count; i++) {
            struct candidate *candidate =
                candidate_for(search, risk_of(search, search->failed[place], i));
            if (candidate->members)
                candidate->members[candidate->fresh++] = place;
        }
    }
}

/* How many of its members have so many covers. */
static uint32_t count_covered(const struct search *search, const struct candidate *candidate,
                              uint8_t covers)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < candidate->down; i++)
        count += search->covers[candidate->members[i]] == covers;
    return count;
}

static void cover(struct search *search, const struct candidate *candidate, int step)
{
    for (uint32_t i = 0; i < candidate->down; i++)
        search->covers[candidate->members[i]] += step;
}

/*
 * What a cause saves by explaining `alone` failures that no other does. A value that lies behind
 * the real cause also covers a few paths whose inventory lacks that cause, and is no second
 * failure.
 */
static int64_t gain(const struct search *search, const struct candidate *candidate, uint32_t alone)
{
    if (alone < least_evidence(search) || alone < (candidate->down + 4) / 5)
        return 0;
    int64_t against = (int64_t)COST_SURVIVOR * candidate->survivors;
    return (int64_t)COST_UNEXPLAINED * alone - against;
}

/* Among equals a link comes before its nodes, whose names are shorter: links fail more often. */
static int compare_names(const struct tb_risk *a, const struct tb_risk *b)
{
    if (a->text[0] != b->text[0])
        return a->text[0] - b->text[0];
    int order = strcmp(tb_risk_tag(a), tb_risk_tag(b));
    if (order == 0)
        order = (int)strlen(tb_risk_value(b)) - (int)strlen(tb_risk_value(a));
    return order != 0 ? order : strcmp(tb_risk_value(a), tb_risk_value(b));
}

static int compare_candidates(const void *left, const void *right)
{
    const struct candidate *a = *(struct candidate *const *)left;
    const struct candidate *b = *(struct candidate *const *)right;
    if (a->down != b->down)
        return a->down > b->down ? -1 : 1;
    if (a->survivors != b->survivors)
        return a->survivors < b->survivors ? -1 : 1;
    return compare_names(a->risk, b->risk);
}

static struct candidate *best_pick(const struct search *search, unsigned percent)
{
    struct candidate *best = NULL;
    int64_t best_gain = 0;
    for (size_t i = 0; i < search->plausible_count; i++) {
        struct candidate *candidate = search->plausible[i];
        if ((int64_t)COST_UNEXPLAINED * candidate->down <= best_gain)
            break;
        if (!has_lost(candidate, percent))
            continue;
        int64_t saved = gain(search, candidate, count_covered(search, candidate, 0));
        if (saved > best_gain) {
            best = candidate;
            best_gain = saved;
        }
    }
    return best;
}

static struct explanation explain(struct search *search, unsigned percent)
{
    struct explanation found = {0};
    memset(search->covers, 0, search->failed_count);
    for (struct candidate *pick; found.count < PICKS_MAX && (pick = best_pick(search, percent));) {
        cover(search, pick, 1);
        found.picks[found.count++] = pick;
    }
    /* Later picks may have made an earlier one needless. */
    for (uint32_t i = found.count; i-- > 0;) {
        struct candidate *pick = found.picks[i];
        if (gain(search, pick, count_covered(search, pick, 1)) > 0) {
            found.cost += COST_CAUSE + (uint64_t)COST_SURVIVOR * pick->survivors;
        } else {
            cover(search, pick, -1);
            found.picks[i] = found.picks[--found.count];
        }
    }
    for (uint32_t place = 0; place < search->failed_count; place++)
        found.unexplained += search->covers[place] == 0;
    found.cost += (uint64_t)COST_UNEXPLAINED * found.unexplained;
    return found;
}

/* One that leaves three quarters of the failures is chance. */
static struct explanation best_explanation(struct search *search)
{
    struct explanation best = {.unexplained = search->failed_count, .cost = UINT64_MAX};
    qsort(search->plausible, search->plausible_count, sizeof(struct candidate *),
          compare_candidates);
    for (size_t i = 0; i < sizeof(percents_lost) / sizeof(*percents_lost); i++) {
        struct explanation found = explain(search, percents_lost[i]);
        if (found.cost < best.cost &&
            UINT64_C(4) * found.unexplained < UINT64_C(3) * search->failed_count)
            best = found;
    }
    qsort(best.picks, best.count, sizeof(struct candidate *), compare_candidates);
    return best;
}

static bool are_alike(const struct candidate *a, const struct candidate *b)
{
    return a->down == b->down && a->survivors == b->survivors &&
           memcmp(a->members, b->members, a->down * sizeof(*a->members)) == 0;
}

/* Each pick, with the values that fit just as well, in an equal share of the room. */
static void name_causes(const struct search *search, const struct explanation *best,
                        struct tb_diagnosis *diagnosis)
{
    for (uint32_t pick = 0; pick < best->count; pick++) {
        uint32_t limit = diagnosis->count + TB_CAUSES_MAX / best->count;
        for (size_t i = 0; i < search->plausible_count && diagnosis->count < limit; i++) {
            const struct candidate *candidate = search->plausible[i];
            if (are_alike(candidate, best->picks[pick]))
                diagnosis->causes[diagnosis->count++] =
                    (struct tb_cause){.tag = tb_risk_tag(candidate->risk),
                                      .value = tb_risk_value(candidate->risk),
                                      .down = candidate->down,
                                      .of = candidate->down + candidate->survivors,
                                      .failure = pick + 1};
        }
    }
}

static void end_search(struct search *search)
{
    for (uint32_t place = 0; place < search->failed_count; place++)
        search->failed[place]->counted = false;
    for (size_t i = 0; i < search->candidate_count; i++)
        search->candidates[i].risk->candidate = 0;
    free(search->failed);
    free(search->candidates);
    free(search->plausible);
    free(search->members);
    free(search->covers);
}

void tb_causes_find(struct tb_causes *model, const uint32_t *failed, uint32_t count,
                    struct tb_diagnosis *diagnosis)
{
    struct search search = {.model = model,
                            .failed = tb_alloc(count, sizeof(struct tb_subject *)),
                            .survivors = model->up,
                            .covers = tb_alloc(count, 1)};
    uint32_t unknown = 0;
    for (uint32_t i = 0; i < count; i++) {
        struct tb_subject *subject = tb_subject_at(model, failed[i]);
        if (!subject)
            unknown++;
        else if (!subject->counted)
            count_failure(&search, subject);
    }
    list_members(&search);
    struct explanation best = best_explanation(&search);
    *diagnosis = (struct tb_diagnosis){.unexplained = best.unexplained + unknown};
    name_causes(&search, &best, diagnosis);
    end_search(&search);
}
