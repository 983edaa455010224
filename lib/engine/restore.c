#include "engine/restore.h"

#include <stdio.h>

#include "engine/pairs.h"
#include "engine/path_status.h"

#define LOOK_AHEAD 8
#define SAVED_FLAGS (TB_PATH_SUSPECT | TB_PATH_WAS_HEARD)

static bool is_unnamed(const struct tb_path_info *saved)
{
    char label[16];
    struct tb_addr group;
    snprintf(label, sizeof(label), "%u", saved->label);
    return saved->label == TB_LABEL_NONE ? tb_addr_parse(saved->path, &group)
                                         : strcmp(saved->path, label) == 0;
}

/* By its name; or, as in a reload, by its label unless the two have different names. */
static uint32_t find(const struct tb_engine *engine, const struct tb_path_info *saved)
{
    const struct tb_live_entry *entry = &engine->entries[tb_entries_find(engine, saved->name)];
    const struct tb_entry *config = entry->path_ids ? entry->current->config : NULL;
    uint32_t index =
        config && config->inventory ? tb_entry_path_named(config, saved->path) : TB_NO_INDEX;
    if (index != TB_NO_INDEX)
        return entry->path_ids[index];

    struct tb_addr group;
    memcpy(&group, &saved->group, sizeof(group));
    uint32_t path = saved->label < TB_LABEL_COUNT
                        ? saved->label
                        : tb_directory_group_path(&engine->plane.directory, &group);
    uint32_t id = 0;
    for (unsigned port = 0; id == 0 && port < engine->config->port_count; port++)
        id = !config || config->port == port ? *tb_path_id_at(engine, port, path) : 0;
    if (id == 0 || tb_path_own(engine, id) != path)
        return 0;
    const char *name = tb_path_name(engine, id);
    return name[0] == '\0' || strcmp(name, saved->path) == 0 || is_unnamed(saved) ? id : 0;
}

/* It may have been given another label while no daemon ran. */
static void restore_former(struct tb_engine *engine, uint32_t id, const struct tb_path_info *saved)
{
    const struct tb_path_row *row = tb_path_row(engine, id);
    uint32_t label = saved->former_label != 0 && saved->former_label != row->label
                         ? saved->former_label
                         : saved->label;
    tb_path_set_former(engine, id, 0);
    if (label >= TB_LABEL_FIRST && label < TB_LABEL_COUNT && row->label != TB_NO_LABEL &&
        *tb_path_id_at(engine, row->port, label) == 0)
        tb_path_set_former(engine, id, label);
}

void tb_path_restore(struct tb_engine *engine, const struct tb_path_info *saved)
{
    uint32_t id = find(engine, saved);
    if (id == 0 || saved->status > TB_PATH_ADMIN_DOWN)
        return;
    struct tb_path_row row = *tb_path_row(engine, id);
    bool unknown = saved->status == TB_PATH_UNHEARD ||
                   (saved->status == TB_PATH_DOWN && saved->flags & TB_PATH_PRESUMED);
    row.flags = (row.flags & ~SAVED_FLAGS) | (saved->flags & SAVED_FLAGS);
    row.detection_time_us = saved->detection_time_us;
    if (row.flags & TB_PATH_DISABLED) {
        row.since_us = saved->status == row.status ? saved->since_us : row.since_us;
    } else if (!unknown || !(row.marks & TB_MARK_NAMED)) {
        row.status = unknown ? TB_PATH_UNHEARD : saved->status;
        row.diag = saved->diag;
        row.since_us = saved->since_us;
        row.flags &= ~TB_PATH_PRESUMED;
        row.marks &= ~TB_MARK_AWAITED;
    }
    tb_path_put(engine, id, &row);
    restore_former(engine, id, saved);
    tb_pair_restore(engine, id, saved->flags & TB_PATH_ACTIVE || !(saved->flags & TB_PATH_PRIMARY));
}

static tb_ref first_tail(const struct tb_engine *engine, uint32_t id)
{
    const struct tb_path_row *row = id < engine->path_book->id_end ? tb_path_row(engine, id) : NULL;
    return row && row->label < TB_LABEL_COUNT
               ? engine->plane.directory.ports[row->port].cells[row->label]
               : 0;
}

void tb_paths_restored(struct tb_engine *engine)
{
    for (uint32_t id = 1; id < engine->path_book->id_end; id++) {
        tb_ref far = first_tail(engine, id + 2 * LOOK_AHEAD);
        tb_ref near = first_tail(engine, id + LOOK_AHEAD);
        if (far != 0) { /* sessions that were taken up lie in no order */
            __builtin_prefetch(tb_record(engine, far));
            tb_prefetch(tb_identity_of(engine, far), sizeof(struct tb_identity));
        }
        if (near != 0)
            tb_export_prefetch(engine->exported, tb_record(engine, near)->export_id);
        tb_path_review(engine, id);
    }
}
