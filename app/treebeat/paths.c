/* `paths`: the configured paths, with their status. */
#include "commands.h"
#include "path_view.h"
#include "request.h"

#define PATHS_ANSWER_MS 60000

struct listing {
    struct table table;
    uint64_t count, by_status[TB_PATH_ADMIN_DOWN + 1], pairs_down;
    bool from_older_daemon;
};

/* One that is Up, else the one that is named, else the last that was heard. */
static struct phrase head_of(const json_t *path)
{
    const json_t *heads = json_object_get(path, "heads"), *head;
    const char *shown = json_string_value(json_object_get(path, "head"));
    size_t i, up = 0;
    json_array_foreach (heads, i, head) {
        if (strcmp(member_text(head, "state"), "up") == 0 && up++ == 0)
            shown = member_text(head, "peer");
    }
    if (shown == NULL)
        shown = member_text(json_array_get(heads, json_array_size(heads) - 1), "peer");
    return up > 1 ? phrase("%s +%zu", shown, up - 1) : phrase("%s", shown);
}

/* After an upgrade, a daemon that knows no status runs until it is restarted. */
static void complete_older(json_t *path)
{
    const char *status = member_flag(path, "heard") ? "down" : "unheard";
    const json_t *head;
    size_t i;
    json_array_foreach (json_object_get(path, "heads"), i, head)
        status = strcmp(member_text(head, "state"), "up") == 0 ? "up" : status;
    json_object_update_missing_new(path, json_pack("{ss ss ss}", "status", status, "diag", "none",
                                                   "path", member_path(path).text));
}

static bool add_path(void *context, json_t *path)
{
    struct listing *listing = context;
    if (json_object_get(path, "status") == NULL) {
        listing->from_older_daemon = true;
        complete_older(path);
    }
    struct phrase place = member_path(path), head = head_of(path);
    const char *active = json_string_value(json_object_get(path, "active"));
    struct path_row row = {
        .entry = member_text(path, "name"),
        .name = member_text(path, "path"),
        .place = place.text,
        .status = member_text(path, "status"),
        .since_us = member_number(path, "since_us"),
        .head = head.text,
        .diag = member_text(path, "diag"),
        .why = json_string_value(json_object_get(path, "why")) ?: "",
        .suspect = member_flag(path, "suspect"),
        .presumed = member_flag(path, "presumed"),
        .paired = active != NULL,
        .active = active != NULL && strcmp(active, member_text(path, "path")) == 0,
        .pair_down = member_flag(path, "pair_down"),
    };
    path_table_row(&listing->table, &row);
    listing->count++;
    listing->pairs_down += row.pair_down && row.active;
    for (unsigned status = 0; status <= TB_PATH_ADMIN_DOWN; status++)
        listing->by_status[status] += strcmp(row.status, tb_path_status_word(status)) == 0;
    return true;
}

static json_t *print_table(struct request *request, const struct options *options)
{
    static struct listing listing;
    path_table_start(&listing.table);
    request->on_item = add_path;
    request->context = &listing;
    json_t *result = request_run(request);
    table_end(&listing.table);
    if (result == NULL)
        return NULL;
    if (listing.count == 0)
        puts(options->given & PATH_FILTERS      ? "No path matches."
             : options->given & OPTION(UNHEARD) ? "Every path has been heard."
                                                : "No paths.");
    else
        printf("\n%s path%s: %s\n", phrase_count(listing.count).text, listing.count == 1 ? "" : "s",
               path_counts(listing.by_status, ", ").text);
    if (listing.from_older_daemon && options->given & PATH_FILTERS)
        complain("the running treebeatd is older, and has ignored the filters; restart it");
    if (listing.pairs_down > 0)
        say(TONE_BAD, 2, "%s pair%s with neither path up", phrase_count(listing.pairs_down).text,
            listing.pairs_down == 1 ? "" : "s");
    return result;
}

/* Returns the body, or NULL, having released it, if a text is not UTF-8. */
static json_t *with_texts(json_t *body, const char *key, const struct tb_texts *texts)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < texts->count; i++)
        json_array_append_new(list, json_string(texts->items[i]));
    if (json_array_size(list) != texts->count) {
        json_decref(body);
        body = NULL;
    }
    if (texts->count > 0)
        json_object_set(body, key, texts->count == 1 ? json_array_get(list, 0) : list);
    json_decref(list);
    return body;
}

enum status command_paths(const struct options *options)
{
    const struct tb_path_filter *filter = &options->filter;
    struct tb_texts statuses = {0};
    for (unsigned status = 0; status <= TB_PATH_ADMIN_DOWN; status++) {
        if (filter->statuses >> status & 1)
            statuses.items[statuses.count++] = tb_path_status_word(status);
    }
    json_t *body =
        json_pack("{sssb}", "command", "paths", "unheard", (options->given & OPTION(UNHEARD)) != 0);
    body = with_texts(with_texts(body, "name", &filter->names), "status", &statuses);
    body = with_texts(with_texts(body, "path", &filter->globs), "tag", &filter->tags);

    struct request request = {
        .run_dir = options->run_dir, .body = body, .silence_ms = PATHS_ANSWER_MS};
    json_t *result =
        options->json ? request_print_json(&request, NULL) : print_table(&request, options);
    if (result == NULL)
        return complain_of(&request.problem);
    json_decref(result);
    return STATUS_OK;
}
