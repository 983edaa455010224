/* paths: lists the paths of tails, a slice at a time. */
#include "api/request.h"

#define PATHS_IN_STEP 4096
#define ITEMS_IN_STEP 64

struct listing {
    uint32_t entry, entry_end;
    uint32_t index; /* among the entry's paths */
    int unheard_only;
};

static json_t *describe_path(const struct tb_engine *engine, const struct tb_entry *config,
                             uint32_t index, uint32_t path, bool heard)
{
    const struct tb_directory *directory = &tb_engine_plane(engine)->directory;
    json_t *heads = json_array();
    for (tb_ref ref = tb_directory_first_tail(directory, config->port, path); ref != 0;
         ref = tb_directory_next_tail(directory, ref)) {
        const struct tb_session_key *key = &tb_identity(directory, ref)->key;
        json_array_insert_new(heads, 0,
                              json_pack("{so sI ss}", "peer", tb_json_address(&key->address),
                                        "discriminator", (json_int_t)key->discr, "state",
                                        tb_bfd_state_name(tb_session_view(engine, ref).state)));
    }
    json_t *item = json_pack("{ss ss ss}", "name", config->name, "type", "tail", "port",
                             tb_engine_config(engine)->ports[config->port].name);
    tb_json_set_path(item, path, config->group_count ? &config->groups[index] : NULL);
    json_object_set_new(item, "heard", json_boolean(heard));
    json_object_set_new(item, "heads", heads);
    return item;
}

static bool list_some_paths(struct tb_request *request)
{
    const struct tb_engine *engine = request->engine;
    struct listing *listing = request->state;
    if (!tb_reply_has_room(request))
        return false;

    for (unsigned i = 0, items = 0; i < PATHS_IN_STEP && items < ITEMS_IN_STEP; i++) {
        if (listing->entry >= listing->entry_end) {
            tb_reply_result(request, json_object());
            break;
        }
        const struct tb_entry *config = tb_entry_view(engine, listing->entry).config;
        if (!config || config->role != TB_ROLE_TAIL || listing->index >= config->path_count) {
            listing->entry++;
            listing->index = 0;
            continue;
        }
        uint32_t index = listing->index++, path = tb_entry_path(engine, listing->entry, index);
        bool heard =
            tb_engine_plane(engine)->directory.ports[config->port].paths[path] & TB_PATH_HEARD;
        if (!heard || !listing->unheard_only) {
            tb_reply_item(request, describe_path(engine, config, index, path, heard));
            items++;
        }
    }
    return true;
}

void tb_handle_paths(struct tb_request *request)
{
    const char *name = NULL;
    struct listing *listing = request->state = tb_alloc(1, sizeof(*listing));
    if (!tb_request_unpack(request, "{s?s s?b}", "name", &name, "unheard",
                           &listing->unheard_only) ||
        !tb_request_entry(request, name, &listing->entry))
        return;
    listing->entry_end = name ? listing->entry + 1 : tb_entries_end(request->engine);
    request->step = list_some_paths;
}
