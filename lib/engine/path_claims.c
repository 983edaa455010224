#include "engine/path_claims.h"

#include "engine/pairs.h"
#include "engine/path_status.h"
#include "engine/version.h"

bool tb_path_reserve(struct tb_engine *engine, const struct tb_entry *config, uint32_t index,
                     uint32_t *added)
{
    uint32_t path = config->group_count != 0
                        ? tb_directory_group_path(&engine->plane.directory, &config->groups[index])
                        : tb_entry_label_at(config, index);
    return *tb_path_id_at(engine, config->port, path) != 0 ||
           tb_export_reserve_path(engine->exported, engine->path_book->id_end + (*added)++);
}

/* The index that a path had in the entry's old inventory. */
static uint32_t namesake(const struct tb_replacement *replacement, const char *name)
{
    if (!name || !replacement->before_ids || !replacement->before->config->inventory)
        return TB_NO_INDEX;
    return tb_entry_path_named(replacement->before->config, name);
}

/* The path that has the label now is the same one, unless the two have different names. */
static uint32_t predecessor(const struct tb_engine *engine, struct tb_path_place place,
                            const char *name)
{
    uint32_t id = *tb_path_id_at(engine, place.port, place.path);
    if (id == 0 || tb_path_own(engine, id) != place.path)
        return 0;
    const char *old_name = tb_path_name(engine, id);
    const struct tb_version *owner = engine->entries[tb_path_row(engine, id)->name].current;
    bool moves_on = old_name[0] != '\0' && owner && owner->config->role == TB_ROLE_TAIL &&
                    owner->config->inventory &&
                    tb_entry_path_named(owner->config, old_name) != TB_NO_INDEX;
    return !moves_on && (!name || old_name[0] == '\0' || strcmp(name, old_name) == 0) ? id : 0;
}

static bool has_head_up(const struct tb_engine *engine, unsigned port, uint32_t path)
{
    const struct tb_directory *directory = &engine->plane.directory;
    tb_ref ref = tb_directory_first_tail(directory, port, path);
    while (ref != 0 && tb_record(engine, ref)->state != TB_UP)
        ref = tb_directory_next_tail(directory, ref);
    return ref != 0;
}

/* Lets go of the labels that a path has, and gives the one that it should hear beside `place`. */
static uint32_t vacate(struct tb_engine *engine, uint32_t id, struct tb_path_place place,
                       bool same_name)
{
    const struct tb_path_row *row = tb_path_row(engine, id);
    struct tb_path_place own = {tb_path_own(engine, id), row->port};
    uint32_t former = tb_path_former(engine, id);
    if (own.path == place.path && own.port == place.port && (same_name || former == 0))
        return former;

    bool still_own = *tb_path_id_at(engine, own.port, own.path) == id;
    bool may_stay = same_name && own.port == place.port && own.path < TB_LABEL_COUNT &&
                    place.path < TB_LABEL_COUNT;
    uint32_t kept = former != 0 && former != place.path && !has_head_up(engine, own.port, own.path)
                        ? former
                    : still_own ? own.path
                                : 0;
    tb_path_set_former(engine, id, 0);
    tb_path_unmap(engine, id, own);
    return may_stay ? kept : 0;
}

/* Takes the label from a path that only heard it as its former one. */
static void displace(struct tb_engine *engine, uint32_t id, struct tb_path_place place)
{
    uint32_t other = *tb_path_id_at(engine, place.port, place.path);
    if (other == 0 || other == id || tb_path_former(engine, other) != place.path)
        return;
    tb_path_set_former(engine, other, 0);
    if (!(tb_path_row(engine, other)->marks & TB_MARK_CLAIMED))
        tb_path_review(engine, other);
}

static const char *partner_name(const struct tb_entry *config, const struct tb_path_facts *facts)
{
    return facts->partner != TB_NO_INDEX ? tb_entry_path_facts(config, facts->partner).name : "";
}

static bool keeps_pair(const struct tb_engine *engine, uint32_t id, const struct tb_entry *config,
                       const struct tb_path_facts *facts)
{
    const char *name = tb_path_name(engine, id);
    bool standby = tb_path_row(engine, id)->flags & TB_PATH_STANDBY;
    return name[0] != '\0' && standby == facts->standby &&
           strcmp(name + strlen(name) + 1, partner_name(config, facts)) == 0;
}

/* NULL for a label without a name, which needs none. */
static const struct tb_path_words *compose(const struct tb_entry *config, uint32_t index,
                                           const struct tb_path_facts *facts,
                                           struct tb_path_words *words)
{
    if (!facts->name && config->group_count == 0)
        return NULL;
    char *end =
        stpcpy(stpcpy(words->strings, facts->name ?: "") + 1, partner_name(config, facts)) + 1;
    end = facts->name ? mempcpy(end, facts->tags, facts->tags_size) : end;
    memset(end, 0, sizeof(uint64_t)); /* it is stored in whole words */
    words->size = end - (char *)words;
    words->group = config->group_count != 0 ? config->groups[index] : (struct tb_addr){0};
    return words;
}

static uint8_t marks_for(const struct tb_replacement *replacement, uint32_t from, uint32_t to,
                         uint8_t old)
{
    const struct tb_entry *config = replacement->after->config;
    const struct tb_addr *head = tb_entry_path_facts(config, to).head;
    uint32_t discr = tb_entry_discriminator_at(config, to);
    uint8_t marks = TB_MARK_CLAIMED | (old & (TB_MARK_AWAITED | TB_MARK_REFUSED)) |
                    (head || discr != 0 ? TB_MARK_NAMED : 0);
    if (from == TB_NO_INDEX)
        return marks;
    const struct tb_entry *before = replacement->before->config;
    const struct tb_addr *was = tb_entry_path_facts(before, from).head;
    bool same = (was && head ? tb_addr_equal(was, head) : was == head) &&
                tb_entry_discriminator_at(before, from) == discr;
    return marks | (same ? old & TB_MARK_OTHER_HEAD : TB_MARK_OTHER_HEAD);
}

void tb_path_claim(struct tb_engine *engine, const struct tb_replacement *replacement,
                   uint32_t index)
{
    const struct tb_version *version = replacement->after;
    const struct tb_entry *config = version->config;
    struct tb_path_place place = {tb_version_path(engine, version, index), config->port};
    struct tb_path_facts facts = tb_entry_path_facts(config, index);
    uint32_t from = namesake(replacement, facts.name);
    uint32_t old = from != TB_NO_INDEX ? replacement->before_ids[from]
                                       : predecessor(engine, place, facts.name);
    uint32_t id = engine->entries[version->entry].path_ids[index] = old ?: tb_path_take_id(engine);
    if (id == 0) {
        tb_alarm_raise(engine, "no-memory", "", "a path is not watched: the run directory is full");
        return;
    }
    if (old != 0 && !keeps_pair(engine, id, config, &facts))
        tb_pair_unlink(engine, id);
    displace(engine, id, place);
    struct tb_path_words words;
    words.former_label = old != 0 ? vacate(engine, id, place, from != TB_NO_INDEX) : 0;

    struct tb_path_row row = *tb_path_row(engine, id);
    row.name = version->entry;
    row.port = place.port;
    row.label = place.path < TB_LABEL_COUNT ? place.path : TB_NO_LABEL;
    row.marks = marks_for(replacement, from, index, row.marks);
    row.flags = (row.flags & ~TB_PATH_DISABLED) | (config->bfd.disabled ? TB_PATH_DISABLED : 0);
    if (old == 0 && config->bfd.disabled) {
        row.status = TB_PATH_ADMIN_DOWN;
        row.diag = TB_DIAG_ADMIN_DOWN;
    } else if (row.status == TB_PATH_UNHEARD && row.marks & TB_MARK_NAMED) {
        row.status = TB_PATH_DOWN;
        row.flags |= TB_PATH_PRESUMED;
    }
    if (old == 0 || row.status != tb_path_row(engine, id)->status)
        row.since_us = tb_wall_us(engine, engine->now_ns);
    tb_path_put_words(engine, id, &row, compose(config, index, &facts, &words));
    tb_path_map(engine, id, place);
    if (words.former_label != 0)
        tb_path_map(engine, id, (struct tb_path_place){words.former_label, place.port});
    engine->paths_changed_ns = engine->now_ns;
}

void tb_path_let_go(struct tb_engine *engine, const struct tb_replacement *replacement,
                    uint32_t index)
{
    uint32_t id = replacement->before_ids[index];
    if (id == 0 || tb_path_row(engine, id)->marks & TB_MARK_CLAIMED)
        return;
    tb_pair_unlink(engine, id);
    tb_path_set_former(engine, id, 0);
    tb_path_unmap(engine, id,
                  (struct tb_path_place){tb_path_own(engine, id), tb_path_row(engine, id)->port});
    tb_path_give_back(engine, id);
}

void tb_path_settle(struct tb_engine *engine, const struct tb_replacement *replacement,
                    uint32_t index)
{
    const uint32_t *ids = engine->entries[replacement->after->entry].path_ids;
    struct tb_path_facts facts = tb_entry_path_facts(replacement->after->config, index);
    uint32_t id = ids[index];
    if (id == 0)
        return;
    tb_path_set_marks(engine, id, 0, TB_MARK_CLAIMED);
    tb_path_review(engine, id);
    /* At the later of the two, when both have been reviewed. */
    if (facts.partner < index && ids[facts.partner] != 0 &&
        !(tb_path_row(engine, id)->flags & (TB_PATH_PRIMARY | TB_PATH_STANDBY)))
        tb_pair_link(engine, facts.standby ? ids[facts.partner] : id,
                     facts.standby ? id : ids[facts.partner]);
    tb_pair_decide(engine, id, 0);
}
