/*
 * When groups are reported (RFC 3376 §5 and §7.2, RFC 3810 §6 and §8.2). A query is answered with
 * the group's whole filter, which says at least what a source-specific one asks. Other hosts'
 * reports never suppress ours: a snooping switch needs to hear from each port.
 */
#include "host/state.h"

#define UNSOLICITED_INTERVAL_NS TB_SECOND  /* RFC 3376 §8.11 */
#define OLDER_QUERIER_NS (260 * TB_SECOND) /* RFC 3376 §8.12, with the defaults */

enum {
    DEFAULT_ROBUSTNESS = 2,
    GROUPS_PER_REPORT = 30, /* few enough for IPv6 with a source each */
};

void tb_membership_init(struct tb_membership *membership, enum tb_family family)
{
    tb_chain_init(&membership->members);
    tb_chain_init(&membership->changes);
    tb_chain_init(&membership->repeats);
    tb_chain_init(&membership->answers);
    tb_chain_init(&membership->cursor);
    membership->repeat_ns = membership->answer_ns = membership->general_ns = TB_NEVER;
    membership->family = family;
    membership->robustness = DEFAULT_ROBUSTNESS;
}

/* The link may now lead to another querier. */
void tb_membership_restart(struct tb_membership *membership)
{
    memset(membership->older_until_ns, 0, sizeof(membership->older_until_ns));
    tb_chain_remove(&membership->cursor);
    membership->robustness = membership->announcements_left = DEFAULT_ROBUSTNESS;
    membership->general_ns = 0;
}

static enum tb_group_version version_in_use(const struct tb_membership *membership, uint64_t now_ns)
{
    enum tb_group_version version = TB_GROUP_V1;
    while (version < TB_GROUP_V3 && now_ns >= membership->older_until_ns[version])
        version++;
    return version;
}

/* A timer that is running is only ever brought forward. */
static void start_timer(struct tb_host *host, uint64_t *timer_ns, uint64_t within_ns,
                        uint64_t now_ns)
{
    *timer_ns = tb_min(*timer_ns, now_ns + tb_random_below(&host->random, within_ns));
}

static uint64_t time_to_report_all_ns(const struct tb_membership *membership, uint64_t now_ns)
{
    bool bundled = version_in_use(membership, now_ns) == TB_GROUP_V3;
    uint64_t reports = membership->member_count / (bundled ? GROUPS_PER_REPORT : 1);
    return reports * (TB_SECOND / TB_HOST_REPORTS_PER_SECOND);
}

enum tb_drop tb_membership_query(struct tb_host *host, struct tb_host_link *link,
                                 const struct tb_query *query, uint64_t now_ns)
{
    struct tb_membership *membership = tb_membership_of(link, query->group.family);
    if (query->version != TB_GROUP_V3)
        membership->older_until_ns[query->version] = now_ns + OLDER_QUERIER_NS;
    if (query->robustness != 0)
        membership->robustness = query->robustness;

    uint64_t within_ns = query->max_response_ms * TB_MS;
    if (tb_addr_is_unspecified(&query->group)) {
        /* Start early enough for the last report to be in time. */
        within_ns -= tb_min(within_ns, time_to_report_all_ns(membership, now_ns));
        start_timer(host, &membership->general_ns, within_ns, now_ns);
        return membership->member_count != 0 ? TB_ACCEPT : TB_DROP_HOST_IGNORED;
    }
    struct tb_group *group = tb_group_find(host, link->index, &query->group);
    if (group == NULL || group->joins == 0)
        return TB_DROP_HOST_IGNORED;
    if (tb_chain_is_empty(&group->answer.chain))
        tb_chain_move(&group->answer.chain, &membership->answers);
    start_timer(host, &membership->answer_ns, within_ns, now_ns);
    return TB_ACCEPT;
}

/* A report being filled. */
struct draft {
    struct tb_host *host;
    struct tb_membership *membership;
    enum tb_group_version version;
    uint64_t now_ns;
};

static enum tb_record_type record_type(const struct tb_group *group, bool change)
{
    bool any_source = group->sources == NULL;
    if (!change)
        return any_source ? TB_RECORD_IS_EXCLUDE : TB_RECORD_IS_INCLUDE;
    if (group->joins == 0)
        return any_source ? TB_RECORD_TO_INCLUDE : TB_RECORD_BLOCK;
    if (any_source)
        return TB_RECORD_TO_EXCLUDE;
    return group->rejoined ? TB_RECORD_TO_INCLUDE : TB_RECORD_ALLOW;
}

/* False if the report filled up before the group was all in it. */
static bool add_record(const struct draft *draft, const struct tb_group *group,
                       struct tb_group_turn *turn, bool change)
{
    struct tb_report *report = &draft->membership->report;
    if (draft->version != TB_GROUP_V3) {
        if (report->record_count != 0)
            return false;
        bool leave = group->joins == 0;
        if (!leave || draft->version != TB_GROUP_V1)
            tb_report_older(report, draft->version, &group->key.address, leave);
        return true;
    }
    const struct tb_source_set *set = group->sources;
    uint32_t left = set != NULL ? set->count - turn->sources_sent : 0, count = left;
    if (!tb_report_add(report, record_type(group, change), &group->key.address,
                       set != NULL ? set->addresses + turn->sources_sent : NULL, &count))
        return false;
    turn->sources_sent = count == left ? 0 : turn->sources_sent + count;
    return count == left;
}

static void add_changes(const struct draft *draft)
{
    struct tb_membership *membership = draft->membership;
    while (!tb_chain_is_empty(&membership->changes)) {
        struct tb_group *group = TB_OWNER(membership->changes.next, struct tb_group, change.chain);
        if (!add_record(draft, group, &group->change, true))
            return;
        if (++group->changes_sent < membership->robustness) {
            tb_chain_move(&group->change.chain, &membership->repeats);
            if (membership->repeat_ns == TB_NEVER)
                start_timer(draft->host, &membership->repeat_ns, UNSOLICITED_INTERVAL_NS,
                            draft->now_ns);
        } else if (group->joins == 0) {
            tb_group_forget(draft->host, group);
        } else {
            tb_chain_remove(&group->change.chain);
            group->rejoined = false;
        }
    }
}

static void add_answers(const struct draft *draft)
{
    struct tb_membership *membership = draft->membership;
    while (!tb_chain_is_empty(&membership->answers)) {
        struct tb_group *group = TB_OWNER(membership->answers.next, struct tb_group, answer.chain);
        if (!add_record(draft, group, &group->answer, false))
            return;
        tb_chain_remove(&group->answer.chain);
    }
    membership->answer_ns = TB_NEVER;
}

/* Every member in turn: for a general query, or as a new join when the link has come up. */
static void add_members(const struct draft *draft)
{
    struct tb_membership *membership = draft->membership;
    struct tb_chain *cursor = &membership->cursor;
    while (cursor->next != &membership->members) {
        struct tb_group *group = TB_OWNER(cursor->next, struct tb_group, member.chain);
        if (!add_record(draft, group, &group->member, membership->announcements_left != 0))
            return;
        tb_chain_move(cursor, group->member.chain.next);
    }
    tb_chain_remove(cursor);
    if (membership->announcements_left != 0 && --membership->announcements_left != 0)
        start_timer(draft->host, &membership->general_ns, UNSOLICITED_INTERVAL_NS, draft->now_ns);
}

static void fill_report(const struct draft *draft)
{
    struct tb_membership *membership = draft->membership;
    tb_report_start(&membership->report, membership->family);
    /* Answers first: routers prune a group within seconds of asking about it. */
    if (draft->now_ns >= membership->answer_ns)
        add_answers(draft);
    if (membership->report.record_count == 0)
        add_changes(draft);
    if (membership->report.record_count == 0 && !tb_chain_is_empty(&membership->cursor))
        add_members(draft);
}

void tb_membership_run(struct tb_host *host, struct tb_host_link *link,
                       struct tb_membership *membership, uint64_t now_ns)
{
    if (now_ns >= membership->repeat_ns) {
        tb_chain_splice(&membership->repeats, &membership->changes);
        membership->repeat_ns = TB_NEVER;
    }
    /* A round is always finished, or frequent queries would keep the last groups from it. */
    if (now_ns >= membership->general_ns && tb_chain_is_empty(&membership->cursor)) {
        tb_chain_move(&membership->cursor, membership->members.next);
        membership->general_ns = TB_NEVER;
    }

    const struct draft draft = {host, membership, version_in_use(membership, now_ns), now_ns};
    struct tb_host_sender sender = {host, link, TB_HOST_REPORT, now_ns};
    struct tb_report *report = &membership->report;
    for (;; report->record_count = 0) {
        if (report->record_count == 0)
            fill_report(&draft);
        if (report->record_count == 0 || tb_host_send_report(sender, report) != TB_ACCEPT)
            return;
    }
}
