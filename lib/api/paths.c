/* paths: lists the paths of tails, a slice at a time. */
#include "api/request.h"
#include "client/filter.h"

#define PATHS_IN_STEP 1024
#define ITEMS_IN_STEP 32
#define PATTERN_SIZE_MAX 256

struct listing {
    uint32_t entry, entry_end;
    uint32_t index; /* among the entry's paths */
    int unheard_only;
    struct tb_path_filter filter; /* its texts are in the request */
};

static void add_heads(const struct tb_engine *engine, json_t *heads, unsigned port, uint32_t path)
{
    const struct tb_directory *directory = &tb_engine_plane(engine)->directory;
    for (tb_ref ref = tb_directory_first_tail(directory, port, path); ref != 0;
         ref = tb_directory_next_tail(directory, ref)) {
        const struct tb_session_key *key = &tb_identity(directory, ref)->key;
        json_array_insert_new(heads, 0,
                              json_pack("{so sI ss}", "peer", tb_json_address(&key->address),
                                        "discriminator", (json_int_t)key->discr, "state",
                                        tb_bfd_state_name(tb_session_view(engine, ref).state)));
    }
}

static json_t *describe_path(const struct tb_engine *engine, const struct listing *listing,
                             const struct tb_path_info *path, const struct tb_tags *tags)
{
    const struct tb_addr *named =
        tb_entry_path_facts(tb_entry_view(engine, listing->entry).config, listing->index).head;
    json_t *heads = json_array(), *tag_object = json_object();
    add_heads(engine, heads, path->port, path->former_label);
    add_heads(engine, heads, path->port, tb_entry_path(engine, listing->entry, listing->index));
    TB_EACH_TAG (key, value, tags)
        json_object_set_new(tag_object, key, tb_json_text(value));

    /* Through the library's text, so that a path has the same fields here as in an event. */
    char line[TB_LINE_MAX];
    json_t *item = json_loadb(line, tb_path_json(path, line, sizeof(line)), 0, NULL);
    json_object_update_new(item, json_pack("{ss ss so* so so}", "type", "tail", "port",
                                           tb_engine_config(engine)->ports[path->port].name, "head",
                                           named ? tb_json_address(named) : NULL, "heads", heads,
                                           "tags", tag_object));
    return item;
}

/* Returns whether it was wanted. */
static bool list_one(struct tb_request *request, const struct listing *listing)
{
    struct tb_path_info path;
    struct tb_tags tags;
    if (!tb_path_view(request->engine, listing->entry, listing->index, &path, &tags) ||
        (listing->unheard_only && path.flags & TB_PATH_WAS_HEARD) ||
        !tb_path_filter_matches(&listing->filter, &path, &tags))
        return false;
    tb_reply_item(request, describe_path(request->engine, listing, &path, &tags));
    return true;
}

static bool list_some_paths(struct tb_request *request)
{
    struct listing *listing = request->state;
    unsigned cost =
        1 + listing->filter.globs.count + listing->filter.tags.count * listing->filter.tags.count;
    if (!tb_reply_has_room(request) || tb_engine_totals(request->engine).changing)
        return false;

    for (unsigned spent = 0, items = 0; spent < PATHS_IN_STEP && items < ITEMS_IN_STEP;
         spent += cost) {
        if (listing->entry >= listing->entry_end) {
            tb_reply_result(request, json_object());
            break;
        }
        const struct tb_entry *config = tb_entry_view(request->engine, listing->entry).config;
        if (config && config->role == TB_ROLE_TAIL && listing->index < config->path_count &&
            tb_texts_have(&listing->filter.names, config->name)) {
            items += list_one(request, listing);
            listing->index++;
        } else {
            listing->entry++;
            listing->index = 0;
        }
    }
    return true;
}

/* A member that is one text or a list of them. False, having answered, if it is neither. */
static bool read_texts(struct tb_request *request, const char *key, struct tb_texts *texts)
{
    const json_t *member = json_object_get(request->json, key);
    size_t count = json_is_array(member) ? json_array_size(member) : member != NULL;
    for (texts->count = 0; texts->count < tb_min(count, TB_FILTER_VALUES_MAX); texts->count++) {
        const json_t *item = json_is_array(member) ? json_array_get(member, texts->count) : member;
        if (!(texts->items[texts->count] = json_string_value(item)) ||
            json_string_length(item) > PATTERN_SIZE_MAX)
            break;
    }
    if (texts->count != count)
        tb_reply_refusal(request, "\"%s\" takes up to %d texts of up to %d bytes", key,
                         TB_FILTER_VALUES_MAX, PATTERN_SIZE_MAX);
    return texts->count == count;
}

static bool read_statuses(struct tb_request *request, unsigned *statuses)
{
    struct tb_texts words;
    if (!read_texts(request, "status", &words))
        return false;
    for (unsigned i = 0; i < words.count; i++) {
        unsigned status = 0;
        while (status <= TB_PATH_ADMIN_DOWN &&
               strcmp(words.items[i], tb_path_status_word(status)) != 0)
            status++;
        if (status > TB_PATH_ADMIN_DOWN) {
            tb_reply_refusal(request, "a status is up, down, admin-down or unheard");
            return false;
        }
        *statuses |= 1U << status;
    }
    return true;
}

void tb_handle_paths(struct tb_request *request)
{
    struct listing *listing = request->state = tb_alloc(1, sizeof(*listing));
    struct tb_path_filter *filter = &listing->filter;
    if (!tb_request_unpack(request, "{s?b}", "unheard", &listing->unheard_only) ||
        !read_texts(request, "name", &filter->names) ||
        !read_texts(request, "path", &filter->globs) ||
        !read_texts(request, "tag", &filter->tags) || !read_statuses(request, &filter->statuses))
        return;
    for (unsigned i = 0; i < filter->names.count; i++) {
        if (!tb_request_entry(request, filter->names.items[i], &listing->entry))
            return;
    }
    listing->entry = filter->names.count == 1 ? listing->entry : 0;
    listing->entry_end =
        filter->names.count == 1 ? listing->entry + 1 : tb_entries_end(request->engine);
    request->step = list_some_paths;
}
