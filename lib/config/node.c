/* Builds the tree from libyaml's events, which lets every limit apply before the cost is paid. */
#include "config/node.h"

#include <stdlib.h>
#include <string.h>
#include <yaml.h>

#include "config/index.h"
#include "config/text.h"

#define DEPTH_MAX 16
#define TREE_SIZE_MAX (1 << 30)
#define ALIAS_ALLOWANCE (16 << 20) /* bytes that aliases may add, and for each byte of text: */
#define ALIAS_RATIO 64
#define NO_BREAK_SPACE "\xc2\xa0"

struct builder {
    struct tb_reader *reader;
    char *tree;
    size_t size, capacity;
    size_t alias_room;
    struct tb_index anchors; /* to offsets in the tree */
    uint32_t open[DEPTH_MAX];
    unsigned depth;
    uint32_t line;
};

static struct tb_node *node_at(const struct builder *builder, size_t offset)
{
    return (struct tb_node *)(builder->tree + offset);
}

static bool expects_key(const struct builder *builder)
{
    if (builder->depth == 0)
        return false;
    const struct tb_node *parent = node_at(builder, builder->open[builder->depth - 1]);
    return parent->kind == TB_NODE_MAP && parent->count % 2 == 0;
}

static bool check_place(struct builder *builder, enum tb_node_kind kind, size_t size)
{
    struct tb_reader *reader = builder->reader;
    if (builder->depth == 0 && builder->size != 0)
        return tb_mistake(reader, builder->line, "a second document; remove the \"---\" above");
    if (kind != TB_NODE_SCALAR && expects_key(builder))
        return tb_mistake(reader, builder->line, "a key must be a word");
    return builder->size + size <= TREE_SIZE_MAX ||
           tb_mistake(reader, builder->line, "the configuration has too many values");
}

static struct tb_node *append(struct builder *builder, enum tb_node_kind kind, size_t size,
                              const yaml_char_t *anchor)
{
    if (!check_place(builder, kind, size))
        return NULL;
    uint32_t unnamed, *offset = &unnamed;
    if (anchor != NULL)
        offset = tb_index_place(&builder->anchors, anchor, strlen((const char *)anchor));
    if (offset == NULL || !tb_reserve(&builder->tree, &builder->capacity, builder->size + size)) {
        tb_out_of_memory(builder->reader);
        return NULL;
    }
    *offset = builder->size;
    if (builder->depth != 0)
        node_at(builder, builder->open[builder->depth - 1])->count++;
    struct tb_node *node = node_at(builder, builder->size);
    *node = (struct tb_node){.size = size, .line = builder->line, .kind = kind};
    builder->size += size;
    return node;
}

/* What YAML would take as part of an unquoted value, and its writer would not. */
static const char *stray_character(const char *text, size_t length)
{
    static const char *const quotes[] = {"“", "”", "„", "‘", "’"};
    if (length >= 2 &&
        (memcmp(text, NO_BREAK_SPACE, 2) == 0 || memcmp(text + length - 2, NO_BREAK_SPACE, 2) == 0))
        return "a non-breaking space; replace it with an ordinary one";
    for (size_t i = 0; length >= 3 && i < sizeof(quotes) / sizeof(*quotes); i++)
        if (memcmp(text, quotes[i], 3) == 0)
            return "a curly quotation mark; replace it with a straight one";
    return NULL;
}

static bool add_scalar(struct builder *builder, const yaml_event_t *event)
{
    const char *text = (const char *)event->data.scalar.value;
    const char *tag = (const char *)event->data.scalar.tag;
    size_t length = event->data.scalar.length;
    bool plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE && tag == NULL;
    const char *stray = plain ? stray_character(text, length) : NULL;

    if (tag != NULL && strcmp(tag, YAML_STR_TAG) != 0 && strcmp(tag, YAML_INT_TAG) != 0 &&
        strcmp(tag, YAML_BOOL_TAG) != 0)
        return tb_mistake(builder->reader, builder->line,
                          "\"!\" starts a YAML tag; put the value in quotes");
    if (length > TB_SCALAR_MAX)
        return tb_mistake(builder->reader, builder->line, "a value is longer than %d bytes",
                          TB_SCALAR_MAX);
    if (strlen(text) != length || stray != NULL)
        return tb_mistake(builder->reader, builder->line, "found %s",
                          stray != NULL ? stray : "a zero byte in a value");

    if (plain && (length == 0 || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0))
        return (builder->depth == 0 && builder->size != 0) || /* a closing "---" */
               append(builder, TB_NODE_EMPTY, sizeof(struct tb_node), event->data.scalar.anchor);
    size_t padded = (length + 4) & ~(size_t)3;
    struct tb_node *node =
        append(builder, TB_NODE_SCALAR, sizeof(*node) + padded, event->data.scalar.anchor);
    if (node != NULL)
        strncpy((char *)(node + 1), text, padded);
    return node != NULL;
}

/* The alias is not named in a message: it may be an unquoted secret that starts with a star. */
static bool add_alias(struct builder *builder, const char *anchor)
{
    uint32_t offset = tb_index_get(&builder->anchors, anchor, strlen(anchor));
    if (offset == TB_INDEX_NONE)
        return tb_mistake(builder->reader, builder->line,
                          "an alias without an anchor; put a value that starts with * in quotes");
    struct tb_node original = *node_at(builder, offset);
    if (original.size == 0)
        return tb_mistake(builder->reader, builder->line, "an alias inside its own anchor");
    if (original.size > builder->alias_room)
        return tb_mistake(builder->reader, builder->line,
                          "aliases expand to more than %d MiB plus %d times the text",
                          ALIAS_ALLOWANCE >> 20, ALIAS_RATIO);
    builder->alias_room -= original.size;
    struct tb_node *node = append(builder, original.kind, original.size, NULL);
    if (node == NULL)
        return false;
    memcpy(node, node_at(builder, offset), original.size);
    node->line = builder->line;
    return true;
}

static bool open_node(struct builder *builder, enum tb_node_kind kind, const yaml_char_t *anchor)
{
    if (builder->depth == DEPTH_MAX)
        return tb_mistake(builder->reader, builder->line, "nested more than %d deep", DEPTH_MAX);
    struct tb_node *node = append(builder, kind, sizeof(*node), anchor);
    if (node == NULL)
        return false;
    node->size = 0; /* until it is closed */
    builder->open[builder->depth++] = (char *)node - builder->tree;
    return true;
}

static bool add_event(struct builder *builder, const yaml_event_t *event)
{
    builder->line = event->start_mark.line + 1;
    switch (event->type) {
    case YAML_SCALAR_EVENT:
        return add_scalar(builder, event);
    case YAML_ALIAS_EVENT:
        return add_alias(builder, (const char *)event->data.alias.anchor);
    case YAML_SEQUENCE_START_EVENT:
        return open_node(builder, TB_NODE_LIST, event->data.sequence_start.anchor);
    case YAML_MAPPING_START_EVENT:
        return open_node(builder, TB_NODE_MAP, event->data.mapping_start.anchor);
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT: {
        uint32_t offset = builder->open[--builder->depth];
        node_at(builder, offset)->size = builder->size - offset;
        return true;
    }
    case YAML_STREAM_END_EVENT:
        builder->line = 1;
        return builder->size != 0 || append(builder, TB_NODE_EMPTY, sizeof(struct tb_node), NULL);
    default:
        return true;
    }
}

static bool explain(struct tb_reader *reader, const yaml_parser_t *parser,
                    const struct tb_text *text)
{
    if (parser->error == YAML_MEMORY_ERROR)
        return tb_out_of_memory(reader);
    if (parser->error == YAML_READER_ERROR)
        return tb_mistake(reader, tb_text_line_at(text, parser->problem_offset), "%s",
                          strstr(parser->problem, "control") != NULL
                              ? "found a control character; is this a text file?"
                              : "the text is not UTF-8; save the file as UTF-8");

    uint32_t line = parser->problem_mark.line + 1, start = parser->context_mark.line + 1;
    if (tb_text_line_has(text, line, "\t") &&
        (strstr(parser->problem, "tab") != NULL || strstr(parser->problem, "any token") != NULL))
        return tb_mistake(reader, line, "found a tab; YAML is indented with spaces");
    if (tb_text_line_has(text, line, NO_BREAK_SPACE))
        return tb_mistake(reader, line, "%s; the line has a non-breaking space", parser->problem);
    if (parser->context != NULL && tb_text_line_has(text, start, ":" NO_BREAK_SPACE))
        return tb_mistake(reader, start, "found a non-breaking space after a colon");
    if (tb_text_line_has(text, line, "```"))
        return tb_mistake(reader, line, "found a Markdown fence; remove the line");
    if (parser->context != NULL)
        return tb_mistake(reader, line, "%s, %s that starts on line %u", parser->problem,
                          parser->context, start);
    return tb_mistake(reader, line,
                      "%s; check the indentation, and quote a value with \": \" in it",
                      parser->problem);
}

static bool build(struct builder *builder, const struct tb_text *text)
{
    /* libyaml compares each such directive with all before it, before it gives any event. */
    for (const char *at = text->bytes, *end = at + text->size;
         (at = memmem(at, end - at, "%TAG", 4)) != NULL; at++)
        if (at == text->bytes || at[-1] == '\n' || at[-1] == '\r' || (uint8_t)at[-1] >= 0x80)
            return tb_mistake(builder->reader, tb_text_line_at(text, at - text->bytes),
                              "%%TAG directives are not supported");

    yaml_parser_t parser;
    if (!yaml_parser_initialize(&parser))
        return tb_out_of_memory(builder->reader);
    yaml_parser_set_encoding(&parser, YAML_UTF8_ENCODING);
    yaml_parser_set_input_string(&parser, (const unsigned char *)text->bytes, text->size);
    bool good = true;
    for (bool more = true; good && more;) {
        yaml_event_t event;
        good = yaml_parser_parse(&parser, &event) ? add_event(builder, &event)
                                                  : explain(builder->reader, &parser, text);
        more = event.type != YAML_STREAM_END_EVENT;
        yaml_event_delete(&event);
    }
    yaml_parser_delete(&parser);
    return good;
}

struct tb_node *tb_node_parse(struct tb_reader *reader, const char *bytes, size_t size)
{
    struct builder builder = {.reader = reader, .alias_room = ALIAS_ALLOWANCE + ALIAS_RATIO * size};
    struct tb_text text;
    bool good = tb_text_decode(reader, bytes, size, &text) && build(&builder, &text);
    free(text.converted);
    tb_index_free(&builder.anchors);
    if (good)
        return node_at(&builder, 0);
    free(builder.tree);
    return NULL;
}
