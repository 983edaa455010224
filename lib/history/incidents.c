/*
 * An outage began between its last packet and the next that was due. An incident's window is what
 * those spans of its outages have in common.
 */
#include "history/incidents.h"

#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "base/time.h"

/* Packets beyond a cut still arrive, each after its own delay, and heads send a little late. */
#define SLACK_US 2000
#define STRAGGLER_PART                                                                             \
    4 /* at most this part of the outages may miss by this part of an interval                     \
       */
#define OPEN_FOR_US 60000000
#define OPEN_MAX 1024
#define NEIGHBORS_MAX 4

static const struct tb_span always = {0, UINT64_MAX};

struct members {
    struct tb_member *items;
    size_t count, capacity;
    struct tb_span window; /* in every member's span */
    struct tb_span reach;  /* in any member's */
};

struct open_incident {
    uint64_t id, joined_us;
    struct members members;
    bool changed;
};

struct tb_incidents {
    struct tb_causes *model;
    uint64_t next_id;
    struct open_incident *open; /* oldest first */
    size_t count, capacity;
};

struct tb_incidents *tb_incidents_new(struct tb_causes *model, uint64_t first_id)
{
    struct tb_incidents *incidents = tb_alloc(1, sizeof(*incidents));
    *incidents = (struct tb_incidents){.model = model, .next_id = first_id};
    return incidents;
}

void tb_incidents_free(struct tb_incidents *incidents)
{
    if (!incidents)
        return;
    for (size_t i = 0; i < incidents->count; i++)
        free(incidents->open[i].members.items);
    free(incidents->open);
    free(incidents);
}

static bool meet(struct tb_span a, struct tb_span b)
{
    return a.from_us <= b.until_us && b.from_us <= a.until_us;
}

static struct tb_span span_of(const struct tb_onset *onset)
{
    uint64_t down_us = onset->down_us;
    uint64_t last_us = onset->last_rx_us != 0 ? tb_min(onset->last_rx_us, down_us) : down_us;
    if (onset->interval_us == 0)
        return (struct tb_span){last_us, down_us + SLACK_US};
    /* A Down before a packet was missed: the last one brought the news, so the one before did not.
     */
    if (down_us - last_us < onset->interval_us / 2)
        return (struct tb_span){last_us - tb_min(last_us, onset->interval_us), last_us + SLACK_US};
    return (struct tb_span){last_us, last_us + onset->interval_us + SLACK_US};
}

static void join(struct members *members, const struct tb_member *member)
{
    struct tb_span span = member->span, *window = &members->window, *reach = &members->reach;
    if (members->count == 0)
        *window = *reach = span;
    if (meet(*window, span))
        *window = (struct tb_span){tb_max(window->from_us, span.from_us),
                                   tb_min(window->until_us, span.until_us)};
    *reach = (struct tb_span){tb_min(reach->from_us, span.from_us),
                              tb_max(reach->until_us, span.until_us)};
    members->items =
        tb_grow(members->items, &members->capacity, members->count + 1, sizeof(*member));
    members->items[members->count++] = *member;
}

static struct open_incident *incident_for(struct tb_incidents *incidents, struct tb_span span)
{
    struct open_incident *best = NULL;
    for (size_t i = incidents->count - tb_min(incidents->count, OPEN_MAX); i < incidents->count;
         i++) {
        struct open_incident *open = &incidents->open[i];
        if (meet(open->members.window, span) &&
            (!best || open->members.count > best->members.count))
            best = open;
    }
    if (best)
        return best;
    incidents->open =
        tb_grow(incidents->open, &incidents->capacity, incidents->count + 1, sizeof(*best));
    best = &incidents->open[incidents->count++];
    *best = (struct open_incident){.id = incidents->next_id++};
    return best;
}

uint64_t tb_incidents_add(struct tb_incidents *incidents, const struct tb_onset *onset)
{
    struct tb_member member = {onset->outage, span_of(onset), onset->subject, onset->suspect};
    struct open_incident *open = incident_for(incidents, member.span);
    join(&open->members, &member);
    open->joined_us = tb_max(open->joined_us, onset->down_us);
    open->changed = true;
    tb_causes_set_up(incidents->model, onset->subject, false);
    return open->id;
}

static void put_host_first(struct tb_diagnosis *diagnosis, uint32_t suspects, uint32_t outages)
{
    diagnosis->count = tb_min(diagnosis->count + 1, TB_CAUSES_MAX);
    for (uint32_t i = diagnosis->count - 1; i > 0; i--) {
        diagnosis->causes[i] = diagnosis->causes[i - 1];
        diagnosis->causes[i].failure++;
    }
    diagnosis->causes[0] =
        (struct tb_cause){TB_CAUSE_HOST, TB_CAUSE_THIS_HOST, suspects, outages, 1};
}

/* If half of the Downs are suspect this host is the cause, and only the rest need another. */
static void diagnose(struct tb_causes *model, const struct members *members,
                     struct tb_diagnosis *diagnosis)
{
    uint32_t suspects = 0, count = 0;
    for (size_t i = 0; i < members->count; i++)
        suspects += members->items[i].suspect;
    bool host = suspects > 0 && suspects >= members->count - suspects;
    uint32_t *failed = tb_alloc(members->count, sizeof(*failed));
    for (size_t i = 0; i < members->count; i++)
        if (!host || !members->items[i].suspect)
            failed[count++] = members->items[i].subject;
    tb_causes_find(model, failed, count, diagnosis);
    free(failed);
    if (host)
        put_host_first(diagnosis, suspects, members->count);
}

/* Two incidents, and what is sure of each: the outages that cannot be the other's. */
struct dispute {
    struct open_incident *sides[2];
    struct members sure[2];
    struct tb_diagnosis diagnoses[2];
    unsigned larger;
};

static bool is_disputed(const struct dispute *dispute, unsigned side,
                        const struct tb_member *member)
{
    return meet(member->span, dispute->sides[!side]->members.window);
}

static unsigned rightful_side(const struct tb_causes *model, const struct dispute *dispute,
                              unsigned side, const struct tb_member *member)
{
    bool first = tb_causes_cover(model, &dispute->diagnoses[0], member->subject);
    bool second = tb_causes_cover(model, &dispute->diagnoses[1], member->subject);
    unsigned wanted = first == second ? dispute->larger : second;
    const struct members *there = &dispute->sure[wanted];
    return meet(member->span, there->count > 0 ? there->window : always) ? wanted : side;
}

/* Gives each outage that fits both to the one whose cause it shares, or else to the larger. */
static void share_out(struct tb_causes *model, struct open_incident *a, struct open_incident *b,
                      const struct tb_incidents_observer *observer)
{
    struct dispute dispute = {.sides = {a, b}};
    for (unsigned side = 0; side < 2; side++) {
        const struct members *members = &dispute.sides[side]->members;
        for (size_t i = 0; i < members->count; i++)
            if (!is_disputed(&dispute, side, &members->items[i]))
                join(&dispute.sure[side], &members->items[i]);
        diagnose(model, &dispute.sure[side], &dispute.diagnoses[side]);
    }
    dispute.larger = dispute.sure[1].count > dispute.sure[0].count;
    for (unsigned side = 0; side < 2; side++) {
        const struct members *members = &dispute.sides[side]->members;
        for (size_t i = 0; i < members->count; i++) {
            const struct tb_member *member = &members->items[i];
            if (!is_disputed(&dispute, side, member))
                continue;
            unsigned rightful = rightful_side(model, &dispute, side, member);
            join(&dispute.sure[rightful], member);
            if (rightful == side)
                continue;
            observer->moved(observer->context, member->outage, dispute.sides[rightful]->id);
            a->changed = b->changed = true;
        }
    }
    for (unsigned side = 0; side < 2; side++) {
        free(dispute.sides[side]->members.items);
        dispute.sides[side]->members = dispute.sure[side];
    }
}

static bool just_misses(const struct tb_member *member, struct tb_span window)
{
    uint64_t margin_us = (member->span.until_us - member->span.from_us) / STRAGGLER_PART;
    return meet((struct tb_span){member->span.from_us - tb_min(margin_us, member->span.from_us),
                                 member->span.until_us + margin_us},
                window);
}

/* A busy head or queue can be later than the slack allows. Then a few just miss their own cut. */
static void gather_stragglers(struct tb_causes *model, struct open_incident *few,
                              struct open_incident *many,
                              const struct tb_incidents_observer *observer)
{
    struct members *stragglers = &few->members;
    struct tb_diagnosis diagnosis;
    if (stragglers->count == 0 || stragglers->count > many->members.count / (STRAGGLER_PART - 1))
        return;
    for (size_t i = 0; i < stragglers->count; i++)
        if (!just_misses(&stragglers->items[i], many->members.window))
            return;
    diagnose(model, &many->members, &diagnosis);
    for (size_t i = 0; i < stragglers->count; i++)
        if (!tb_causes_cover(model, &diagnosis, stragglers->items[i].subject))
            return;
    for (size_t i = 0; i < stragglers->count; i++) {
        join(&many->members, &stragglers->items[i]);
        observer->moved(observer->context, stragglers->items[i].outage, many->id);
    }
    stragglers->count = 0;
    few->changed = many->changed = true;
}

static bool are_neighbors(const struct members *a, const struct members *b)
{
    return a->count > 0 && b->count > 0 && (meet(a->reach, b->window) || meet(b->reach, a->window));
}

/* Downs come in the order of their deadlines, so an outage may have joined before its own began. */
static void settle_disputes(struct tb_incidents *incidents, size_t index,
                            const struct tb_incidents_observer *observer)
{
    struct open_incident *open = &incidents->open[index];
    unsigned met = 0;
    for (size_t i = incidents->count; i-- > 0 && met < NEIGHBORS_MAX;) {
        struct open_incident *other = &incidents->open[i];
        bool has_its_own_turn = i >= index && other->changed;
        if (has_its_own_turn || !are_neighbors(&open->members, &other->members))
            continue;
        share_out(incidents->model, other, open, observer);
        gather_stragglers(incidents->model, other, open, observer);
        gather_stragglers(incidents->model, open, other, observer);
        met++;
    }
}

static void tell(struct tb_causes *model, const struct open_incident *open,
                 const struct tb_incidents_observer *observer)
{
    struct tb_incident incident = {
        .id = open->id, .start_us = open->members.window.from_us, .members = open->members.items};
    for (size_t i = 0; i < open->members.count; i++)
        incident.sessions += open->members.items[i].subject >= TB_SUBJECT_SESSION;
    incident.paths = open->members.count - incident.sessions;
    diagnose(model, &open->members, &incident.diagnosis);
    observer->changed(observer->context, &incident);
}

void tb_incidents_settle(struct tb_incidents *incidents, uint64_t now_us,
                         const struct tb_incidents_observer *observer)
{
    for (size_t i = 0; i < incidents->count; i++)
        if (incidents->open[i].changed)
            settle_disputes(incidents, i, observer);
    size_t kept = 0;
    for (size_t i = 0; i < incidents->count; i++) {
        struct open_incident *open = &incidents->open[i];
        if (open->changed)
            tell(incidents->model, open, observer);
        open->changed = false;
        if (open->members.count > 0 && now_us < open->joined_us + OPEN_FOR_US &&
            incidents->count - i <= OPEN_MAX)
            incidents->open[kept++] = *open;
        else
            free(open->members.items);
    }
    incidents->count = kept;
}
