/* An entry's life, and what it means. */
#include <stdio.h>
#include <stdlib.h>

#include "config/inventory.h"

struct tb_entry *tb_entry_create(enum tb_role role, const char *name)
{
    struct tb_held_entry *held = calloc(1, sizeof(*held));
    if (held == NULL)
        return NULL;
    struct tb_entry *entry = &held->entry;
    held->references = 1;
    snprintf(entry->name, sizeof(entry->name), "%s", name);
    entry->role = role;
    entry->bfd.independent = true;
    tb_table_set_defaults(tb_entry_fields, 1U << role, entry);
    if (role == TB_ROLE_TAIL) {
        entry->bfd.tx_us = TB_SECOND_US;
        entry->bfd.rx_us = TB_MILLISECOND_US;
    } else if (role == TB_ROLE_PEER || role == TB_ROLE_INGRESS) {
        entry->path_count = entry->sessions_per_path = 1;
    }
    return entry;
}

const struct tb_entry *tb_entry_hold(const struct tb_entry *entry)
{
    __atomic_fetch_add(&tb_held(entry)->references, 1, __ATOMIC_RELAXED);
    return entry;
}

void tb_entry_release(const struct tb_entry *entry)
{
    if (entry == NULL || __atomic_sub_fetch(&tb_held(entry)->references, 1, __ATOMIC_ACQ_REL) != 0)
        return;
    struct tb_held_entry *held = tb_held(entry);
    if (entry->inventory != NULL) {
        tb_inventory_release(entry->inventory);
    } else {
        tb_labels_free(&held->entry.labels);
        free(entry->groups);
    }
    tb_labels_free(&held->entry.signalling[0]);
    tb_labels_free(&held->entry.signalling[1]);
    free(held->spans);
    tb_labels_free(&held->entry.muted);
    free(entry->sources);
    free(entry->next_hops);
    free(entry->expected_tails);
    free(held->source);
    free(held->key_uses);
    free(held);
}

uint64_t tb_entry_session_limit(const struct tb_entry *entry)
{
    uint64_t paths = entry->path_count;
    switch (entry->role) {
    case TB_ROLE_HEAD:
        return paths + (entry->bfd.track != TB_TRACK_NONE ? paths * entry->sessions_per_path : 0);
    case TB_ROLE_TAIL:
    case TB_ROLE_EGRESS:
        return paths * entry->sessions_per_path;
    default:
        return 1;
    }
}

#define SAME(member) (a->member == b->member)
#define SAME_ADDRESS(member) tb_addr_equal(&a->member, &b->member)
#define SAME_ARRAY(items, count) TB_SAME_ARRAY(a, b, items, count)

static bool same_params(const struct tb_bfd_params *a, const struct tb_bfd_params *b)
{
    return SAME(keep_down_us) && SAME(poll_interval_us) && SAME(tx_us) && SAME(rx_us) &&
           SAME(echo_tx_us) && SAME(echo_rx_us) && SAME(poll_wait_us) && SAME(multiplier) &&
           SAME(notify) && SAME(track) && SAME(diag) && SAME(passive) && SAME(demand) &&
           SAME(independent) && SAME(disabled);
}

static bool same_fec(const struct tb_fec *a, const struct tb_fec *b)
{
    return SAME(type) && SAME(id) && SAME(tunnel_id) && SAME(lsp_id) && SAME(any_lsp_id) &&
           SAME_ADDRESS(address) && SAME_ADDRESS(extended_id) && SAME_ADDRESS(sender) &&
           SAME(bits) && SAME(protocol) && SAME_ARRAY(opaque, opaque_size);
}

static bool same_expected_tails(const struct tb_entry *a, const struct tb_entry *b)
{
    if (!SAME(expected_tail_count))
        return false;
    for (uint32_t i = 0; i < a->expected_tail_count; i++)
        if (!SAME_ADDRESS(expected_tails[i].address) ||
            !same_params(&a->expected_tails[i].bfd, &b->expected_tails[i].bfd))
            return false;
    return true;
}

static bool same_set(const struct tb_labels *a, const struct tb_labels *b)
{
    uint32_t outside;
    return tb_labels_within(a, b, &outside) && tb_labels_within(b, a, &outside);
}

bool tb_entry_equal(const struct tb_entry *a, const struct tb_entry *b)
{
    if (a == b)
        return true;
    return strcmp(a->name, b->name) == 0 && SAME(role) && SAME(port) && SAME(dscp) &&
           same_params(&a->bfd, &b->bfd) && SAME_ARRAY(keys.keys, keys.count) &&
           SAME(discriminator) && SAME_ADDRESS(local_address) &&
           SAME_ARRAY(labels.ranges, labels.range_count) && SAME_ARRAY(groups, group_count) &&
           SAME(path_count) && SAME(sessions_per_path) && SAME_ARRAY(sources, source_count) &&
           SAME(min_interval_us) && SAME(max_interval_us) && SAME(bootstrap_by_ping) &&
           SAME(encapsulation) && SAME_ARRAY(push.labels, push.count) && SAME(entropy_label) &&
           SAME_ADDRESS(inner_destination) && SAME_ARRAY(next_hops, next_hop_count) &&
           same_fec(&a->fec, &b->fec) && SAME(ping_interval_us) && SAME(ping_jitter_ms) &&
           SAME(router_alert) && SAME(ttl) && SAME(upstream_assigned) &&
           same_set(&a->muted, &b->muted) && same_set(&a->signalling[0], &b->signalling[0]) &&
           same_set(&a->signalling[1], &b->signalling[1]) &&
           tb_inventory_equal(a->inventory, b->inventory) && SAME(hold_off_us) && SAME(revert_us) &&
           same_expected_tails(a, b) && SAME_ADDRESS(address) && SAME_ADDRESS(echo_source) &&
           SAME(multihop) && SAME(min_ttl) && SAME(remote_discriminator);
}
