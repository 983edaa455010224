/* refresh and paths: each walks over everything, a slice at a time. */
#include "control/publish.h"
#include "control/request.h"
#include "control/version.h"

#define REFRESHES_IN_STEP 2048
#define PATHS_IN_STEP 4096
#define ITEMS_IN_STEP 64

struct refresh {
    struct tb_walk walk;
    uint32_t entry;
};

static bool refresh_some(struct tb_request *request)
{
    struct refresh *refresh = request->state;
    unsigned budget = REFRESHES_IN_STEP;
    struct tb_row row;
    for (tb_ref ref; (ref = tb_walk_next(request->engine, &refresh->walk, &budget));) {
        if (refresh->entry == 0 ||
            tb_record(request->engine, ref)->version->entry == refresh->entry)
            tb_publish_counters(request->engine, ref, &row);
    }
    if (tb_walk_is_done(request->engine, &refresh->walk))
        tb_reply_result(request, json_object());
    return true;
}

void tb_handle_refresh(struct tb_request *request)
{
    const char *name = NULL;
    struct refresh *refresh = request->state = tb_alloc(1, sizeof(*refresh));
    if (tb_request_unpack(request, "{s?s}", "name", &name) &&
        tb_request_entry(request, name, &refresh->entry))
        request->step = refresh_some;
}

struct listing {
    uint32_t entry, entry_end;
    uint32_t index; /* among the entry's paths */
    int unheard_only;
};

static json_t *describe_path(const struct tb_engine *engine, const struct tb_entry *config,
                             uint32_t index, uint32_t path, bool heard)
{
    const struct tb_directory *directory = &engine->plane.directory;
    json_t *heads = json_array();
    for (tb_ref ref = tb_directory_first_tail(directory, config->port, path); ref != 0;
         ref = tb_directory_next_tail(directory, ref)) {
        const struct tb_session_key *key = &tb_identity(directory, ref)->key;
        json_array_insert_new(heads, 0,
                              json_pack("{so sI ss}", "peer", tb_json_address(&key->address),
                                        "discriminator", (json_int_t)key->discr, "state",
                                        tb_bfd_state_name(tb_record(engine, ref)->state)));
    }
    json_t *item = json_pack("{ss ss ss}", "name", config->name, "type", "tail", "port",
                             engine->config->ports[config->port].name);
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
        const struct tb_version *version = engine->entries[listing->entry].current;
        if (!version || version->config->role != TB_ROLE_TAIL ||
            listing->index >= version->config->path_count) {
            listing->entry++;
            listing->index = 0;
            continue;
        }
        uint32_t index = listing->index++, path = tb_version_path(engine, version, index);
        bool heard =
            engine->plane.directory.ports[version->config->port].paths[path] & TB_PATH_HEARD;
        if (!heard || !listing->unheard_only) {
            tb_reply_item(request, describe_path(engine, version->config, index, path, heard));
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
    listing->entry_end = name ? listing->entry + 1 : request->engine->entry_end;
    request->step = list_some_paths;
}
