#include "faults.h"

#include <stdlib.h>

#include "base/time.h"
#include "memory.h"

uint32_t *gen_shuffled(uint32_t count, struct tb_random *random)
{
    uint32_t *order = gen_alloc(count, sizeof(*order));
    for (uint32_t i = 0; i < count; i++) {
        uint32_t other = tb_random_below(random, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

static void add_action(struct gen_faults *faults, uint64_t at_ns, uint32_t index,
                       enum gen_action_kind kind, uint32_t packets)
{
    faults->actions[faults->action_count++] =
        (struct gen_action){.at_ns = at_ns, .index = index, .packets = packets, .kind = kind};
}

static void plan(struct gen_faults *faults, const struct gen_fault *fault, uint32_t index)
{
    uint64_t at_ns = fault->at_ns + tb_random_below(&faults->random, fault->spread_ns);
    if (fault->kind == GEN_DROP || fault->kind == GEN_BURST) {
        add_action(faults, at_ns, index,
                   fault->kind == GEN_DROP ? GEN_ACTION_DROP : GEN_ACTION_BURST, fault->packets);
        return;
    }
    for (uint32_t i = 0; i < fault->times; i++, at_ns += fault->every_ns) {
        add_action(faults, at_ns, index, GEN_ACTION_CUT, 0);
        if (fault->for_ns != TB_NEVER)
            add_action(faults, at_ns + fault->for_ns, index,
                       fault->kind == GEN_RESTART ? GEN_ACTION_RESTART : GEN_ACTION_MEND, 0);
    }
}

/* A cut comes before a mend of the same instant. */
static int by_time(const void *left, const void *right)
{
    const struct gen_action *a = left, *b = right;
    if (a->at_ns != b->at_ns)
        return a->at_ns < b->at_ns ? -1 : 1;
    return a->index != b->index ? (int)a->index - (int)b->index : a->kind - b->kind;
}

void gen_faults_init(struct gen_faults *faults, const struct gen_options *options)
{
    size_t most = 0;
    for (unsigned i = 0; i < options->fault_count; i++)
        most += (size_t)2 * options->faults[i].count * options->faults[i].times;
    *faults = (struct gen_faults){
        .actions = gen_alloc(most, sizeof(*faults->actions)),
        .start_ns = TB_NEVER,
        .troubled = gen_alloc(options->count / 64 + 1, sizeof(*faults->troubled)),
        .troubles = gen_alloc(options->count, sizeof(*faults->troubles)),
        .random = {options->seed ^ 0x6661756c74}, /* apart from the jitter's */
    };
    /* Faults take their victims from one list in turn, and share none while it lasts. */
    uint32_t *victims = gen_shuffled(options->count, &faults->random);
    uint32_t taken = 0;
    for (unsigned i = 0; i < options->fault_count; i++)
        for (uint32_t hit = 0; hit < options->faults[i].count; hit++)
            plan(faults, &options->faults[i], victims[taken++ % options->count]);
    free(victims);
    qsort(faults->actions, faults->action_count, sizeof(*faults->actions), by_time);
}

void gen_faults_free(struct gen_faults *faults)
{
    free(faults->actions);
    free(faults->troubled);
    free(faults->troubles);
}

void gen_faults_start(struct gen_faults *faults, const struct gen_options *options, uint64_t now_ns)
{
    faults->start_ns = now_ns;
    faults->loss_limit = (uint64_t)(options->loss * 0x1p32);
}

uint64_t gen_faults_next_ns(const struct gen_faults *faults)
{
    if (faults->start_ns == TB_NEVER || faults->done == faults->action_count)
        return TB_NEVER;
    return faults->start_ns + faults->actions[faults->done].at_ns;
}

static void mark(struct gen_faults *faults, uint32_t index)
{
    const struct gen_trouble *trouble = &faults->troubles[index];
    bool troubled = trouble->cuts || trouble->drops || trouble->extra || trouble->generation;
    if (troubled == gen_faults_is_troubled(faults, index))
        return;
    faults->troubled[index / 64] ^= UINT64_C(1) << index % 64;
    faults->troubled_count += troubled ? 1 : -1;
}

const struct gen_action *gen_faults_step(struct gen_faults *faults, uint64_t now_ns)
{
    if (gen_faults_next_ns(faults) > now_ns)
        return NULL;
    struct gen_action *action = &faults->actions[faults->done++];
    struct gen_trouble *trouble = &faults->troubles[action->index];
    switch (action->kind) {
    case GEN_ACTION_CUT:
        trouble->cuts++;
        break;
    case GEN_ACTION_RESTART:
        trouble->generation++;
        trouble->restarted_ns = now_ns;
        __attribute__((fallthrough));
    case GEN_ACTION_MEND:
        trouble->cuts--;
        break;
    case GEN_ACTION_DROP:
        trouble->drops += action->packets;
        break;
    default:
        trouble->extra += action->packets;
    }
    mark(faults, action->index);
    action->at_ns = now_ns;
    action->generation = trouble->generation;
    return action;
}

bool gen_faults_withhold(struct gen_faults *faults, uint32_t index)
{
    bool lost =
        faults->loss_limit != 0 && tb_random_next(&faults->random) >> 32 < faults->loss_limit;
    if (gen_faults_is_troubled(faults, index)) {
        struct gen_trouble *trouble = &faults->troubles[index];
        lost |= trouble->cuts != 0 || trouble->drops != 0;
        if (trouble->drops != 0 && --trouble->drops == 0)
            mark(faults, index);
    }
    faults->withheld += lost;
    return lost;
}

uint32_t gen_faults_take_extra(struct gen_faults *faults, uint32_t index)
{
    if (!gen_faults_is_troubled(faults, index))
        return 0;
    uint32_t extra = faults->troubles[index].extra;
    faults->troubles[index].extra = 0;
    mark(faults, index);
    return extra;
}
