#include "engine/pairs.h"

#define PAIR_FLAGS (TB_PATH_PRIMARY | TB_PATH_STANDBY | TB_PATH_ACTIVE | TB_PATH_PAIR_DOWN)

struct pair {
    uint32_t primary, standby;
};

static bool find_pair(const struct tb_engine *engine, uint32_t id, struct pair *pair)
{
    uint8_t flags = tb_path_row(engine, id)->flags;
    if (!(flags & (TB_PATH_PRIMARY | TB_PATH_STANDBY)))
        return false;
    uint32_t other = engine->path_book->partners[id];
    *pair = flags & TB_PATH_PRIMARY ? (struct pair){id, other} : (struct pair){other, id};
    return true;
}

static void set_flags(struct tb_engine *engine, uint32_t id, uint8_t flags)
{
    struct tb_path_row row = *tb_path_row(engine, id);
    if ((row.flags & PAIR_FLAGS) == flags)
        return;
    row.flags = (row.flags & ~PAIR_FLAGS) | flags;
    tb_path_put(engine, id, &row);
}

static bool is_up(const struct tb_engine *engine, uint32_t id)
{
    return tb_path_row(engine, id)->status == TB_PATH_UP;
}

static bool is_on_standby(const struct tb_engine *engine, struct pair pair)
{
    return !(tb_path_row(engine, pair.primary)->flags & TB_PATH_ACTIVE);
}

static void show(struct tb_engine *engine, struct pair pair, bool on_standby)
{
    uint8_t down =
        is_up(engine, pair.primary) || is_up(engine, pair.standby) ? 0 : TB_PATH_PAIR_DOWN;
    set_flags(engine, pair.primary, TB_PATH_PRIMARY | down | (on_standby ? 0 : TB_PATH_ACTIVE));
    set_flags(engine, pair.standby, TB_PATH_STANDBY | down | (on_standby ? TB_PATH_ACTIVE : 0));
}

static void switch_over(struct tb_engine *engine, struct pair pair, uint64_t time_us)
{
    show(engine, pair, !is_on_standby(engine, pair));
    tb_path_tell(engine, pair.primary,
                 (struct tb_export_path_event){.news = TB_NEWS_SWITCH, .time_us = time_us});
}

void tb_pair_link(struct tb_engine *engine, uint32_t primary, uint32_t standby)
{
    struct tb_path_book *book = engine->path_book;
    if (!book->partners) {
        book->partners = tb_alloc(TB_PATH_IDS, sizeof(*book->partners));
        book->turned_ns = tb_alloc(TB_PATH_IDS, sizeof(*book->turned_ns));
    }
    book->partners[primary] = standby;
    book->partners[standby] = primary;
    book->turned_ns[primary] = engine->now_ns;
    show(engine, (struct pair){primary, standby}, false);
}

void tb_pair_unlink(struct tb_engine *engine, uint32_t id)
{
    struct pair pair;
    if (!find_pair(engine, id, &pair))
        return;
    const struct tb_version *version =
        engine->entries[tb_path_row(engine, pair.primary)->name].current;
    bool stays = version && tb_entry_path_named(version->config,
                                                tb_path_name(engine, pair.primary)) != TB_NO_INDEX;
    if (stays && is_on_standby(engine, pair))
        switch_over(engine, pair, 0);
    set_flags(engine, pair.primary, 0);
    set_flags(engine, pair.standby, 0);
}

void tb_pair_mark(struct tb_engine *engine, uint32_t id, bool turned)
{
    struct pair pair;
    if (!find_pair(engine, id, &pair))
        return;
    if (turned && id == pair.primary)
        engine->path_book->turned_ns[id] = engine->now_ns;
    show(engine, pair, is_on_standby(engine, pair));
}

void tb_pair_restore(struct tb_engine *engine, uint32_t id, bool active)
{
    struct pair pair;
    if (find_pair(engine, id, &pair))
        show(engine, pair, id == pair.primary ? !active : is_on_standby(engine, pair));
}

static bool is_surely_up(const struct tb_path_row *row)
{
    return row->status == TB_PATH_UP && !(row->flags & TB_PATH_PRESUMED);
}

/* RFC 9026 §3: a tree counts unless it is known to be down. */
static bool is_surely_not_up(const struct tb_path_row *row)
{
    return (row->status == TB_PATH_DOWN || row->status == TB_PATH_ADMIN_DOWN) &&
           !(row->marks & TB_MARK_AWAITED);
}

/* How long after the primary's turn the pair switches; TB_NEVER if it stays. */
static uint64_t delay_ns(const struct tb_engine *engine, struct pair pair,
                         const struct tb_entry *config)
{
    const struct tb_path_row *primary = tb_path_row(engine, pair.primary);
    const struct tb_path_row *standby = tb_path_row(engine, pair.standby);
    if (!is_on_standby(engine, pair))
        return is_surely_not_up(primary) && is_surely_up(standby) ? config->hold_off_us * TB_US
                                                                  : TB_NEVER;
    if (!is_surely_up(primary))
        return TB_NEVER;
    if (is_surely_not_up(standby))
        return 0;
    return config->revert_us != 0 ? config->revert_us * TB_US : TB_NEVER;
}

void tb_pair_decide(struct tb_engine *engine, uint32_t id, uint64_t time_us)
{
    const struct tb_version *version = engine->entries[tb_path_row(engine, id)->name].current;
    struct pair pair;
    uint64_t wait_ns;
    if (!version || !find_pair(engine, id, &pair) ||
        (wait_ns = delay_ns(engine, pair, version->config)) == TB_NEVER)
        return;
    uint64_t due_ns = engine->path_book->turned_ns[pair.primary] + wait_ns;
    unsigned mark = is_on_standby(engine, pair) ? TB_MARK_REVERTING : TB_MARK_HOLDING;
    if (due_ns <= engine->now_ns) {
        switch_over(engine, pair, time_us);
    } else if (!(tb_path_row(engine, pair.primary)->marks &
                 mark)) { /* else an earlier one will look */
        tb_path_set_marks(engine, pair.primary, mark, 0);
        tb_path_timer_add(
            engine, (struct tb_path_timer){
                        .due_ns = due_ns, .id = pair.primary, .waits = mark, .of_pair = true});
    }
}
