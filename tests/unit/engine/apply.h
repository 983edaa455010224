/* For tests in C and C++ that change a whole configuration at once. */
#pragma once

#include "engine/change.h"

static inline bool apply_config(struct tb_engine *engine, struct tb_config *next,
                                struct tb_error *error)
{
    uint32_t count;
    struct tb_edit *edit = tb_config_replace(tb_engine_config_to_edit(engine), next, error);
    if (!edit)
        return false;
    const struct tb_entry_change *changes = tb_edit_changes(edit, &count);
    tb_change_begin(engine, changes, count, false);
    bool applied = tb_change_end(engine, error);
    tb_edit_end(edit, applied);
    return applied;
}
