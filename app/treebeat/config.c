/* `config`: the running configuration, as a file could have it. */
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "request.h"
#include "yaml_text.h"

struct printer {
    bool json;
    struct phrase section; /* of the last piece */
    bool in_list;
};

static void print_yaml(const char *prefix, json_t *value)
{
    char *text = yaml_text(value);
    printf("%s%s\n", prefix, text != NULL ? text : "");
    free(text);
}

static void print_as_yaml(const char *section, bool begins, json_t *item, json_t *value)
{
    size_t i;
    if (value != NULL && !json_is_array(value)) {
        print_yaml(phrase("%s: ", section).text, value);
        return;
    }
    if (begins)
        printf("%s:\n", section);
    if (item != NULL)
        print_yaml("  - ", item);
    json_array_foreach (value, i, item)
        print_yaml("  - ", item);
}

static void print_as_json(const struct printer *printer, const char *section, bool begins,
                          json_t *item, json_t *value)
{
    if (begins)
        printf("%s%s\"%s\":%s", printer->in_list ? "\n]" : "",
               printer->section.text[0] != '\0' ? ",\n" : "{", section, item != NULL ? "[\n" : "");
    else
        puts(",");
    output_json(item != NULL ? item : value);
}

static bool print_piece(void *context, json_t *piece)
{
    struct printer *printer = context;
    struct phrase section = phrase("%s", member_text(piece, "section"));
    json_t *item = json_object_get(piece, "item"), *value = json_object_get(piece, "value");
    bool begins = strcmp(section.text, printer->section.text) != 0;
    if (printer->json)
        print_as_json(printer, section.text, begins, item, value);
    else
        print_as_yaml(section.text, begins, item, value);
    printer->section = section;
    printer->in_list = item != NULL;
    return true;
}

enum status command_config(const struct options *options)
{
    if (options->given & OPTION(DIFF))
        return command_reload(options);
    struct printer printer = {.json = options->json};
    struct request request = {.run_dir = options->run_dir,
                              .body = json_pack("{ss}", "command", "config"),
                              .silence_ms = SLOW_ANSWER_MS,
                              .on_item = print_piece,
                              .context = &printer};
    json_t *result = request_run(&request);
    if (result == NULL)
        return complain_of(&request.problem);
    if (printer.json)
        puts(printer.in_list ? "\n]}" : "}");
    json_decref(result);
    return STATUS_OK;
}
