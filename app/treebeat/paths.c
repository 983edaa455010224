/* `paths`: configured paths, with a line for each head. */
#include <string.h>

#include "commands.h"
#include "request.h"
#include "table.h"

#define PATHS_ANSWER_MS 60000

struct listing {
    struct table table;
    uint64_t count, unheard;
};

static void add_row(struct table *table, const json_t *path, enum tone tone, const char *head,
                    const char *discriminator, const char *state)
{
    table_row(table, tone,
              (const char *[]){member_text(path, "name"), member_text(path, "type"),
                               member_text(path, "port"), member_path(path).text, state, head,
                               discriminator});
}

static bool add_path(void *context, json_t *path)
{
    struct listing *listing = context;
    json_t *heads = json_object_get(path, "heads"), *head;
    bool heard = member_flag(path, "heard");
    size_t i;
    listing->count++;
    listing->unheard += !heard;
    if (json_array_size(heads) == 0)
        add_row(&listing->table, path, TONE_WARNING, "-", "-", heard ? "silent" : "never heard");
    json_array_foreach (heads, i, head) {
        const char *state = member_text(head, "state");
        add_row(&listing->table, path, strcmp(state, "up") == 0 ? TONE_GOOD : TONE_BAD,
                member_text(head, "peer"),
                phrase("%u", (unsigned)member_number(head, "discriminator")).text, state);
    }
    return true;
}

static json_t *print_table(struct request *request, bool only_unheard)
{
    static const struct column columns[] = {
        {.title = "NAME", .elastic = true},
        {.title = "TYPE"},
        {.title = "PORT", .elastic = true},
        {.title = "PATH"},
        {.title = "STATE"},
        {.title = "HEAD"},
        {.title = "DISCR", .right = true},
    };
    struct listing listing = {0};
    table_start(&listing.table, columns, TB_COUNT(columns));
    request->on_item = add_path;
    request->context = &listing;
    json_t *result = request_run(request);
    request->context = NULL;
    table_end(&listing.table);
    if (result != NULL && listing.count == 0)
        puts(only_unheard ? "Every path has been heard." : "No paths.");
    else if (result != NULL)
        printf("\n%s path%s, %s never heard\n", phrase_count(listing.count).text,
               listing.count == 1 ? "" : "s", phrase_count(listing.unheard).text);
    return result;
}

enum status command_paths(const struct options *options)
{
    bool unheard = options->given & OPTION(UNHEARD);
    struct request request = {
        .run_dir = options->run_dir,
        .body =
            json_pack("{sssbss*}", "command", "paths", "unheard", unheard, "name", options->name),
        .silence_ms = PATHS_ANSWER_MS,
    };
    json_t *result =
        options->json ? request_print_json(&request, NULL) : print_table(&request, unheard);
    if (result == NULL)
        return complain_of(&request.problem);
    json_decref(result);
    return STATUS_OK;
}
