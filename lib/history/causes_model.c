/* Each value is stored once, with counts, so that a search reads only the subjects that failed. */
#include "history/causes_model.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "base/hash.h"

#define FIRST_BUCKETS 256

struct risk_list {
    uint32_t items[2 * TB_RISKS_MAX];
    uint32_t count;
};

struct tb_causes *tb_causes_new(void)
{
    struct tb_causes *model = tb_alloc(1, sizeof(*model));
    model->buckets = tb_alloc(FIRST_BUCKETS, sizeof(*model->buckets));
    model->bucket_mask = FIRST_BUCKETS - 1;
    model->risk_count = model->pool_used = 1;
    model->pool = tb_grow(NULL, &model->pool_capacity, 1, sizeof(*model->pool));
    return model;
}

void tb_causes_free(struct tb_causes *model)
{
    if (!model)
        return;
    for (size_t id = 1; id < model->risk_count; id++)
        free(model->risks[id].text);
    free(model->subjects[0].items);
    free(model->subjects[1].items);
    free(model->risks);
    free(model->buckets);
    free(model->pool);
    free(model);
}

static size_t text_size(const struct tb_risk *risk)
{
    return strchr(tb_risk_value(risk), '\0') + 1 - risk->text;
}

static uint32_t *bucket_of(const struct tb_causes *model, const struct tb_risk *risk)
{
    return &model->buckets[tb_hash(risk->text, text_size(risk)) & model->bucket_mask];
}

static void link_risk(struct tb_causes *model, uint32_t id)
{
    uint32_t *bucket = bucket_of(model, &model->risks[id]);
    model->risks[id].next = *bucket;
    *bucket = id;
}

static void double_buckets(struct tb_causes *model)
{
    free(model->buckets);
    model->bucket_mask = 2 * model->bucket_mask + 1;
    model->buckets = tb_alloc(model->bucket_mask + 1, sizeof(*model->buckets));
    for (size_t id = 1; id < model->risk_count; id++)
        if (model->risks[id].text)
            link_risk(model, id);
}

static uint32_t add_risk(struct tb_causes *model, const char *text, size_t size)
{
    uint32_t id = model->free_risk;
    if (id != 0) {
        model->free_risk = model->risks[id].next;
    } else {
        if (model->risk_count > model->bucket_mask)
            double_buckets(model);
        id = model->risk_count++;
        model->risks =
            tb_grow(model->risks, &model->risk_capacity, model->risk_count, sizeof(*model->risks));
    }
    model->risks[id] = (struct tb_risk){.text = memcpy(tb_alloc(size, 1), text, size)};
    link_risk(model, id);
    return id;
}

static uint32_t find_or_add_risk(struct tb_causes *model, char *text)
{
    const struct tb_risk wanted = {.text = text};
    for (uint32_t id = *bucket_of(model, &wanted); id != 0; id = model->risks[id].next) {
        const struct tb_risk *risk = &model->risks[id];
        if (risk->text[0] == text[0] && strcmp(tb_risk_tag(risk), tb_risk_tag(&wanted)) == 0 &&
            strcmp(tb_risk_value(risk), tb_risk_value(&wanted)) == 0)
            return id;
    }
    return add_risk(model, text, text_size(&wanted));
}

static void release_risk(struct tb_causes *model, uint32_t id)
{
    struct tb_risk *risk = &model->risks[id];
    if (--risk->users > 0)
        return;
    uint32_t *link = bucket_of(model, risk);
    while (*link != id)
        link = &model->risks[*link].next;
    *link = risk->next;
    free(risk->text);
    *risk = (struct tb_risk){.next = model->free_risk};
    model->free_risk = id;
}

/* Keeps the list in order and without repeats. */
static void hold_risk(struct tb_causes *model, struct risk_list *list, uint32_t id)
{
    uint32_t place = list->count;
    while (place > 0 && list->items[place - 1] > id)
        place--;
    if (place > 0 && list->items[place - 1] == id)
        return;
    memmove(&list->items[place + 1], &list->items[place], (list->count++ - place) * sizeof(id));
    list->items[place] = id;
    model->risks[id].users++;
}

static void hold_value(struct tb_causes *model, struct risk_list *list, enum tb_risk_kind kind,
                       const char *tag, const char *value, size_t length)
{
    char text[sizeof(struct tb_tags) + 16];
    if (length == 0 || strlen(tag) + length + 3 > sizeof(text))
        return;
    text[0] = kind;
    *(char *)mempcpy(stpcpy(text + 1, tag) + 1, value, length) = '\0';
    hold_risk(model, list, find_or_add_risk(model, text));
}

static void hold_tags(struct tb_causes *model, struct risk_list *list, const struct tb_tags *tags)
{
    for (const char *tag = tags->text, *value; *tag; tag = strchr(value, '\0') + 1) {
        value = strchr(tag, '\0') + 1;
        if (strcmp(tag, "via") != 0) {
            hold_value(model, list, TB_RISK_TAG, tag, value, strlen(value));
            continue;
        }
        for (const char *hop = value; *hop; hop += strspn(hop, " ")) {
            size_t length = strcspn(hop, " ");
            hold_value(model, list, TB_RISK_VIA, tag, hop, length);
            hop += length;
        }
    }
}

/* Returns a bit for each kind that the traits replace. */
static unsigned hold_traits(struct tb_causes *model, struct risk_list *list,
                            const struct tb_traits *traits)
{
    char head[INET6_ADDRSTRLEN];
    bool has_head = traits->head && traits->head->version != 0;
    if (has_head)
        inet_ntop(traits->head->version == 4 ? AF_INET : AF_INET6, traits->head->bytes, head,
                  sizeof(head));
    const struct {
        enum tb_risk_kind kind;
        const char *tag, *value;
    } singles[] = {{TB_RISK_ENTRY, "entry", traits->entry},
                   {TB_RISK_PORT, "port", traits->port},
                   {TB_RISK_HEAD, "head", has_head ? head : NULL}};
    unsigned replaced = 0;
    for (size_t i = 0; i < sizeof(singles) / sizeof(*singles); i++) {
        if (!singles[i].value)
            continue;
        hold_value(model, list, singles[i].kind, singles[i].tag, singles[i].value,
                   strlen(singles[i].value));
        replaced |= 1U << singles[i].kind;
    }
    if (traits->tags) {
        hold_tags(model, list, traits->tags);
        replaced |= 1U << TB_RISK_VIA | 1U << TB_RISK_TAG;
    }
    return replaced;
}

static struct tb_subject *reach_subject(struct tb_causes *model, uint32_t subject)
{
    __auto_type table = &model->subjects[subject >= TB_SUBJECT_SESSION];
    size_t slot = subject & ~TB_SUBJECT_SESSION;
    table->items = tb_grow(table->items, &table->capacity, slot + 1, sizeof(*table->items));
    while (table->count <= slot)
        table->items[table->count++] = (struct tb_subject){0};
    return &table->items[slot];
}

static uint32_t take_run(struct tb_causes *model, uint32_t length)
{
    uint32_t first = model->free_runs[length];
    if (first != 0) {
        model->free_runs[length] = model->pool[first];
        return first;
    }
    first = model->pool_used;
    model->pool_used += length;
    model->pool = tb_grow(model->pool, &model->pool_capacity, model->pool_used, sizeof(first));
    return first;
}

void tb_causes_set_up(struct tb_causes *model, uint32_t subject, bool up)
{
    struct tb_subject *known = reach_subject(model, subject);
    if (known->up == up)
        return;
    int step = up ? 1 : -1;
    known->up = up;
    model->up += step;
    for (uint32_t i = 0; i < known->count; i++)
        model->risks[model->pool[known->first + i]].up += step;
}

void tb_causes_remove(struct tb_causes *model, uint32_t subject)
{
    struct tb_subject *known = tb_subject_at(model, subject);
    if (!known)
        return;
    tb_causes_set_up(model, subject, false);
    for (uint32_t i = 0; i < known->count; i++)
        release_risk(model, model->pool[known->first + i]);
    if (known->count > 0) {
        model->pool[known->first] = model->free_runs[known->count];
        model->free_runs[known->count] = known->first;
    }
    *known = (struct tb_subject){0};
}

void tb_causes_put(struct tb_causes *model, uint32_t subject, const struct tb_traits *traits)
{
    struct tb_subject *known = reach_subject(model, subject);
    struct risk_list list;
    list.count = 0;
    unsigned replaced = hold_traits(model, &list, traits);
    for (uint32_t i = 0; i < known->count; i++) {
        uint32_t id = model->pool[known->first + i];
        if (!(replaced >> model->risks[id].text[0] & 1))
            hold_risk(model, &list, id);
    }
    bool up = known->up;
    tb_causes_remove(model, subject);
    *known = (struct tb_subject){.first = take_run(model, list.count), .count = list.count};
    memcpy(&model->pool[known->first], list.items, list.count * sizeof(*list.items));
    tb_causes_set_up(model, subject, up);
}

bool tb_causes_cover(const struct tb_causes *model, const struct tb_diagnosis *diagnosis,
                     uint32_t subject)
{
    const struct tb_subject *known = tb_subject_at(model, subject);
    for (uint32_t i = 0; known && i < known->count; i++) {
        const char *tag = tb_risk_tag(&model->risks[model->pool[known->first + i]]);
        for (uint32_t c = 0; c < diagnosis->count; c++)
            if (diagnosis->causes[c].tag == tag)
                return true;
    }
    return false;
}
