/* Discriminators and FECs count up over an entry's paths, so one path can shift those of others. */
#include "config/edit_state.h"

static bool is_shifted(uint32_t before, uint32_t after)
{
    return before != 0 && after != 0 && before != after;
}

static void count_path(const struct tb_entry *before, uint32_t from, const struct tb_entry *after,
                       uint32_t to, struct tb_renumbered *count)
{
    struct tb_fec old, new;
    if (from == to)
        return;
    count->discriminators +=
        is_shifted(tb_entry_discriminator_at(before, from), tb_entry_discriminator_at(after, to)) ||
        (before->remote_discriminator != 0 && after->remote_discriminator != 0 &&
         before->remote_discriminator + from != after->remote_discriminator + to);
    count->fecs += tb_entry_fec_at(before, from, &old) && tb_entry_fec_at(after, to, &new) &&
                   !tb_entry_has_fec(after, to, &old);
}

static void count_groups(const struct tb_entry *before, const struct tb_entry *after,
                         struct tb_renumbered *count)
{
    struct tb_index places = {0};
    for (uint32_t *place, i = 0; i < after->group_count; i++)
        if ((place = tb_index_place(&places, &after->groups[i], sizeof(struct tb_addr))) != NULL)
            *place = i;
    for (uint32_t to, i = 0; i < before->group_count; i++)
        if ((to = tb_index_get(&places, &before->groups[i], sizeof(struct tb_addr))) !=
            TB_INDEX_NONE)
            count_path(before, i, after, to, count);
    tb_index_free(&places);
}

struct tb_renumbered tb_count_renumbered(const struct tb_entry *before,
                                         const struct tb_entry *after)
{
    struct tb_renumbered count = {0};
    if (after->discriminator == 0 && after->remote_discriminator == 0 &&
        after->fec.type == TB_FEC_NONE)
        return count;
    count_groups(before, after, &count);
    for (uint32_t to, i = 0; before->labels.range_count != 0 && i < before->path_count; i++)
        if (tb_entry_label_index(after, tb_entry_label_at(before, i), &to))
            count_path(before, i, after, to, &count);
    return count;
}
