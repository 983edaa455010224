/* From the rows of a sheet to an inventory. */
#include <stdio.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "config/inventory.h"
#include "config/sheet.h"

#define ROWS_MAX (TB_LABEL_LAST - TB_LABEL_FIRST + 1)
#define NAME_SIZE_MAX 95
#define TAGS_SIZE_MAX 3800
#define ALL_TAGS_SIZE_MAX (512u << 20)
#define NO_COLUMN TB_SHEET_COLUMNS_MAX

enum column {
    NAME,
    LABEL,
    GROUP,
    HEAD,
    STANDBY_FOR,
    FEC,
    DISCRIMINATOR,
    KNOWN_COLUMNS,
};

static const char *const titles[KNOWN_COLUMNS] = {"name",        "label", "group",        "head",
                                                  "standby-for", "fec",   "discriminator"};

struct growing {
    char *bytes;
    size_t size, capacity;
};

struct builder {
    struct tb_reader *reader;
    struct tb_inventory *inventory;
    unsigned columns[KNOWN_COLUMNS], column_count;
    char tags[TB_SHEET_COLUMNS_MAX]
             [TB_SHEET_TITLE_SIZE]; /* by column; empty if it is a known one */
    uint32_t count;
    struct growing words, starts, ranges, groups, heads, discriminators, fecs;
    struct growing row_numbers, primaries; /* the latter a name for each path */
    uint32_t *row_of_label;
    struct tb_index row_of_group;
};

static void append(struct growing *array, const void *bytes, size_t size)
{
    array->bytes = tb_grow(array->bytes, &array->capacity, array->size + size, 1);
    memcpy(array->bytes + array->size, bytes, size);
    array->size += size;
}

static void append_text(struct growing *array, const char *text)
{
    append(array, text, strlen(text) + 1);
}

/* Gives up the array, without its spare room. */
static void *finished(struct growing *array)
{
    void *bytes = array->size != 0 ? realloc(array->bytes, array->size) : NULL;
    return bytes != NULL ? bytes : array->bytes;
}

/* The header */

static unsigned find_title(const struct tb_sheet_row *row, const char *title)
{
    for (unsigned i = 0; i < row->count; i++)
        if (strcmp(row->cells[i], title) == 0)
            return i;
    return NO_COLUMN;
}

static bool is_header(const struct tb_sheet_row *row)
{
    return find_title(row, titles[NAME]) != NO_COLUMN &&
           (find_title(row, titles[LABEL]) != NO_COLUMN ||
            find_title(row, titles[GROUP]) != NO_COLUMN);
}

static bool take_header(void *context, const struct tb_sheet_row *row)
{
    struct builder *builder = context;
    builder->column_count = row->count;
    for (unsigned i = 0; i < row->count; i++) {
        const char *title = row->cells[i];
        if (title[0] != '\0' && find_title(row, title) != i)
            return tb_mistake(builder->reader, row->number, "two columns are called %s",
                              tb_shown(builder->reader, title));
        if (strlen(title) >= TB_SHEET_TITLE_SIZE || strchr(title, '=') != NULL)
            return tb_mistake(builder->reader, row->number,
                              "the title %s is over %d bytes long, or has an \"=\"",
                              tb_shown(builder->reader, title), TB_SHEET_TITLE_SIZE - 1);
        if (title[0] != '\0')
            snprintf(builder->tags[i], TB_SHEET_TITLE_SIZE, "%s", title);
        else
            snprintf(builder->tags[i], TB_SHEET_TITLE_SIZE, "column-%u", i + 1);
    }
    for (unsigned known = 0; known < KNOWN_COLUMNS; known++)
        if ((builder->columns[known] = find_title(row, titles[known])) != NO_COLUMN)
            builder->tags[builder->columns[known]][0] = '\0';
    return true;
}

/* Rows */

/* Also makes the column the subject of a mistake. */
static const char *cell(struct builder *builder, const struct tb_sheet_row *row, enum column column)
{
    builder->reader->key = titles[column];
    return builder->columns[column] != NO_COLUMN ? row->cells[builder->columns[column]] : "";
}

/* The bytes in the mark between thousands at `text`, if three digits and no more follow it. */
static size_t thousands_mark(const char *text)
{
    static const char *const marks[] = {",",           ".", " ", "'", "\xc2\xa0", "\xe2\x80\xaf",
                                        "\xe2\x80\x99"};
    for (size_t i = 0; i < sizeof(marks) / sizeof(*marks); i++) {
        size_t size = strlen(marks[i]);
        if (strncmp(text, marks[i], size) == 0 && strspn(text + size, "0123456789") == 3)
            return size;
    }
    return 0;
}

/* A whole number as a spreadsheet writes it: 1042, 1042.0, 1042,00 or 1,042. */
static bool read_number(struct tb_reader *reader, uint32_t row, const char *text, uint32_t least,
                        uint32_t most, uint32_t *number)
{
    char digits[TB_WORD_SIZE];
    size_t count = strspn(text, "0123456789");
    const char *rest = text + count;
    uint64_t value;
    snprintf(digits, sizeof(digits), "%.*s", (int)count, text);
    if (count <= 3 && strtoul(digits, NULL, 10) >= least && (rest[0] == '.' || rest[0] == ',') &&
        strcmp(rest + 1, "000") == 0)
        return tb_mistake(reader, row, "%s could be %s or %s000; write it plainly",
                          tb_shown(reader, text), digits, digits);
    for (size_t mark, groups = 0;
         count >= 1 && count <= 3 && groups < 3 && (mark = thousands_mark(rest)) != 0; groups++) {
        strncat(digits, rest + mark, 3);
        rest += mark + 3;
    }
    if ((rest[0] == '.' || rest[0] == ',') && rest[1 + strspn(rest + 1, "0")] == '\0')
        rest = "";
    if (!tb_number(reader, row, count > 0 && rest[0] == '\0' ? digits : text, least, most, &value))
        return false;
    *number = value;
    return true;
}

static bool take_name(struct builder *builder, const struct tb_sheet_row *row)
{
    const char *name = cell(builder, row, NAME);
    if (name[0] == '\0' || strlen(name) > NAME_SIZE_MAX)
        return tb_mistake(builder->reader, row->number, "must have 1 to %d bytes", NAME_SIZE_MAX);
    for (size_t size, at = 0; name[at] != '\0'; at += size)
        if ((size = tb_printable_size(name + at)) == 0)
            return tb_mistake(builder->reader, row->number, "%s has a control character",
                              tb_shown(builder->reader, name));
    append(&builder->starts, &(uint32_t){builder->words.size}, sizeof(uint32_t));
    append_text(&builder->words, name);
    return true;
}

static bool take_tags(struct builder *builder, const struct tb_sheet_row *row)
{
    size_t start = builder->words.size;
    builder->reader->key = NULL;
    for (unsigned i = 0; i < row->count; i++) {
        if (builder->tags[i][0] != '\0' && row->cells[i][0] != '\0') {
            append_text(&builder->words, builder->tags[i]);
            append_text(&builder->words, row->cells[i]);
        }
    }
    if (builder->words.size - start > TAGS_SIZE_MAX)
        return tb_mistake(builder->reader, row->number, "its tags have more than %d bytes",
                          TAGS_SIZE_MAX);
    return builder->words.size <= ALL_TAGS_SIZE_MAX ||
           tb_mistake(builder->reader, row->number,
                      "the names and tags so far, with their titles, have more than %u MiB",
                      ALL_TAGS_SIZE_MAX >> 20);
}

static bool take_label(struct builder *builder, const struct tb_sheet_row *row)
{
    uint32_t label;
    if (!read_number(builder->reader, row->number, cell(builder, row, LABEL), TB_LABEL_FIRST,
                     TB_LABEL_LAST, &label))
        return false;
    if (builder->row_of_label[label] != 0)
        return tb_mistake(builder->reader, row->number, "%u is also in row %u", label,
                          builder->row_of_label[label]);
    builder->row_of_label[label] = row->number;
    size_t count = builder->ranges.size / sizeof(struct tb_label_range);
    struct tb_label_range *ranges = (struct tb_label_range *)builder->ranges.bytes;
    if (count > 0 && ranges[count - 1].last + 1 == label)
        ranges[count - 1].last = label;
    else
        append(&builder->ranges, &(struct tb_label_range){label, label}, sizeof(*ranges));
    return true;
}

static bool take_group(struct builder *builder, const struct tb_sheet_row *row)
{
    struct tb_reader *reader = builder->reader;
    const char *text = cell(builder, row, GROUP);
    struct tb_addr group;
    if (!tb_addr_parse(text, &group) || !tb_addr_is_multicast(&group))
        return tb_mistake(reader, row->number, "%s is not a multicast group",
                          tb_shown(reader, text));
    if (builder->count == TB_GROUPS_MAX)
        return tb_mistake(reader, row->number, "more than %d groups", TB_GROUPS_MAX);
    uint32_t *other = tb_index_place(&builder->row_of_group, &group, sizeof(group));
    if (other == NULL)
        return tb_out_of_memory(reader);
    if (*other != TB_INDEX_NONE)
        return tb_mistake(reader, row->number, "%s is also in row %u", tb_shown(reader, text),
                          *other);
    *other = row->number;
    append(&builder->groups, &group, sizeof(group));
    return true;
}

static bool take_path(struct builder *builder, const struct tb_sheet_row *row)
{
    bool label = cell(builder, row, LABEL)[0] != '\0', group = cell(builder, row, GROUP)[0] != '\0';
    builder->reader->key = NULL;
    if (label == group)
        return tb_mistake(builder->reader, row->number, "needs a label or a group%s",
                          label ? ", not both" : "");
    if ((label ? builder->groups.size : builder->ranges.size) != 0)
        return tb_mistake(builder->reader, row->number,
                          "labels and groups need an inventory and an entry each");
    return label ? take_label(builder, row) : take_group(builder, row);
}

static bool take_head(struct builder *builder, const struct tb_sheet_row *row)
{
    const char *text = cell(builder, row, HEAD);
    struct tb_addr head = {0};
    if (text[0] != '\0' && (!tb_addr_parse(text, &head) || !tb_is_unicast(&head)))
        return tb_mistake(builder->reader, row->number, "%s is not a unicast IP address",
                          tb_shown(builder->reader, text));
    append(&builder->heads, &head, sizeof(head));
    return true;
}

static bool take_discriminator(struct builder *builder, const struct tb_sheet_row *row)
{
    const char *text = cell(builder, row, DISCRIMINATOR);
    uint32_t number = 0;
    bool good =
        text[0] == '\0' || read_number(builder->reader, row->number, text, 1, UINT32_MAX, &number);
    append(&builder->discriminators, &number, sizeof(number));
    return good;
}

/* As in YAML, with or without its braces. */
static bool parse_fec(struct tb_reader *reader, uint32_t row, const char *text, struct tb_fec *fec)
{
    static const struct tb_field alone = {0};
    char *yaml;
    int size = asprintf(&yaml, text[0] == '{' ? "%s" : "{%s}", text);
    if (size < 0)
        return tb_out_of_memory(reader);
    reader->fixed_line = row;
    struct tb_node *node = tb_node_parse(reader, yaml, size);
    bool good = node != NULL && tb_read_fec(reader, &alone, node, fec) &&
                (tb_fec_is_multipoint(fec) ||
                 tb_mistake(reader, row, "must be of type rsvp-p2mp, mldp or sr-p2mp"));
    reader->fixed_line = 0;
    free(node);
    free(yaml);
    return good;
}

static bool take_fec(struct builder *builder, const struct tb_sheet_row *row)
{
    const char *text = cell(builder, row, FEC);
    struct tb_fec fec = {0}, plain;
    if (text[0] != '\0' && !parse_fec(builder->reader, row->number, text, &fec))
        return false;
    if (text[0] != '\0' && builder->groups.size != 0)
        return tb_mistake(builder->reader, row->number, "a group has none");
    append(&builder->fecs, &fec, sizeof(fec));
    tb_fec_block(&fec, 0, &plain);
    return text[0] == '\0' ||
           tb_index_place(&builder->inventory->fec_set, &plain, sizeof(plain)) != NULL ||
           tb_out_of_memory(builder->reader);
}

static bool take_row(void *context, const struct tb_sheet_row *row)
{
    struct builder *builder = context;
    const unsigned *columns = builder->columns;
    builder->reader->key = NULL;
    if (row->count > builder->column_count)
        return tb_mistake(
            builder->reader, row->number,
            "%u cells, but the header has %u; put a cell that holds the delimiter in quotes",
            row->count, builder->column_count);
    if (builder->count == ROWS_MAX)
        return tb_mistake(builder->reader, row->number, "more than %d paths", ROWS_MAX);
    append(&builder->row_numbers, &row->number, sizeof(row->number));
    if (columns[STANDBY_FOR] != NO_COLUMN)
        append_text(&builder->primaries, row->cells[columns[STANDBY_FOR]]);
    bool good = take_name(builder, row) && take_tags(builder, row) && take_path(builder, row) &&
                (columns[HEAD] == NO_COLUMN || take_head(builder, row)) &&
                (columns[DISCRIMINATOR] == NO_COLUMN || take_discriminator(builder, row)) &&
                (columns[FEC] == NO_COLUMN || take_fec(builder, row));
    builder->reader->key = NULL;
    builder->count++;
    return good;
}

/* The whole */

static uint32_t row_of(const struct builder *builder, uint32_t index)
{
    return ((const uint32_t *)builder->row_numbers.bytes)[index];
}

static bool index_names(struct builder *builder)
{
    struct tb_inventory *inventory = builder->inventory;
    uint32_t capacity = 2;
    while (capacity < inventory->count + inventory->count / 4 + 1)
        capacity *= 2;
    inventory->by_name = tb_alloc(capacity, sizeof(uint32_t));
    inventory->by_name_mask = capacity - 1;
    builder->reader->key = titles[NAME];
    for (uint32_t i = 0; i < inventory->count; i++) {
        const char *name = inventory->words + inventory->starts[i];
        uint32_t *place = tb_inventory_place(inventory, name);
        if (*place != 0)
            return tb_mistake(builder->reader, row_of(builder, i), "%s is also in row %u",
                              tb_shown(builder->reader, name), row_of(builder, *place - 1));
        *place = i + 1;
    }
    return true;
}

static bool link_pair(struct builder *builder, uint32_t standby, const char *name)
{
    struct tb_reader *reader = builder->reader;
    uint32_t *partners = builder->inventory->partners, row = row_of(builder, standby);
    uint32_t primary = *tb_inventory_place(builder->inventory, name) - 1;
    if (primary == TB_NO_INDEX || primary == standby)
        return tb_mistake(reader, row, "there is no other path named %s", tb_shown(reader, name));
    if (partners[standby] != 0 || partners[primary] & TB_INVENTORY_STANDBY)
        return tb_mistake(
            reader, row, "a standby cannot have a standby, as with row %u",
            row_of(builder, partners[standby] != 0 ? partners[standby] - 1 : primary));
    if (partners[primary] != 0)
        return tb_mistake(reader, row, "%s has a standby already, in row %u",
                          tb_shown(reader, name), row_of(builder, partners[primary] - 1));
    partners[primary] = standby + 1;
    partners[standby] = (primary + 1) | TB_INVENTORY_STANDBY;
    return true;
}

static bool link_pairs(struct builder *builder)
{
    const char *name = builder->primaries.bytes;
    if (builder->primaries.size <= builder->count) /* no cell has more than its terminator */
        return true;
    builder->inventory->partners = tb_alloc(builder->count, sizeof(uint32_t));
    builder->reader->key = titles[STANDBY_FOR];
    for (uint32_t i = 0; i < builder->count; i++, name += strlen(name) + 1)
        if (name[0] != '\0' && !link_pair(builder, i, name))
            return false;
    return true;
}

bool tb_inventory_parse(struct tb_reader *reader, const char *bytes, size_t size,
                        struct tb_inventory *inventory)
{
    static const struct tb_sheet_taker taker = {is_header, take_header, take_row,
                                                "\"name\", and \"label\" or \"group\""};
    struct builder builder = {reader, inventory,
                              .row_of_label = tb_alloc(TB_LABEL_LAST + 1, sizeof(uint32_t))};
    bool good = tb_sheet_read(reader, bytes, size, &taker, &builder) &&
                (builder.count > 0 || tb_mistake(reader, 0, "there are no paths below the header"));
    append(&builder.starts, &(uint32_t){builder.words.size}, sizeof(uint32_t));
    inventory->count = builder.count;
    inventory->words = finished(&builder.words);
    inventory->starts = finished(&builder.starts);
    inventory->labels.range_count = builder.ranges.size / sizeof(struct tb_label_range);
    inventory->labels.ranges = finished(&builder.ranges);
    inventory->groups = finished(&builder.groups);
    inventory->heads = finished(&builder.heads);
    inventory->discriminators = finished(&builder.discriminators);
    inventory->fecs = finished(&builder.fecs);
    good = good && index_names(&builder) && link_pairs(&builder) &&
           tb_labels_index(reader, 0, &inventory->labels);

    free(builder.row_numbers.bytes);
    free(builder.primaries.bytes);
    free(builder.row_of_label);
    tb_index_free(&builder.row_of_group);
    return good;
}
