#include "history/headlines.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/time.h"

#define KEPT_US 300000000
#define FOUND_WAIT_US 3000000 /* for the paths that are well to be heard again */
#define FIRST_FOUND_ID (UINT64_C(1) << 52)

/* A subject's latest outage. */
struct fall {
    uint64_t outage;
    uint64_t incident; /* 0 until that has been told */
    uint64_t ended_us : 62, lasts : 1, abandoned : 1;
};

struct tb_headlines {
    struct {
        struct fall *items;
        size_t count, capacity;
    } falls[2]; /* of paths, then of sessions */
    struct tb_causes *model;
    struct tb_incidents *found; /* or NULL */
    uint64_t found_us, next_found_id;
    struct tb_headline_list list;
    bool changed;
};

struct tb_headlines *tb_headlines_new(struct tb_causes *model)
{
    struct tb_headlines *headlines = tb_alloc(1, sizeof(*headlines));
    headlines->model = model;
    headlines->next_found_id = FIRST_FOUND_ID;
    return headlines;
}

void tb_headlines_free(struct tb_headlines *headlines)
{
    tb_incidents_free(headlines->found);
    free(headlines->falls[0].items);
    free(headlines->falls[1].items);
    free(headlines);
}

/* NULL if it has never had one. */
static struct fall *fall_of(const struct tb_headlines *headlines, uint32_t subject)
{
    __auto_type table = &headlines->falls[subject >= TB_SUBJECT_SESSION];
    size_t slot = subject & ~TB_SUBJECT_SESSION;
    return slot < table->count ? &table->items[slot] : NULL;
}

static struct tb_headline *headline_of(struct tb_headline_list *list, uint64_t id)
{
    for (unsigned i = 0; i < list->count; i++)
        if (list->items[i].id == id)
            return &list->items[i];
    return NULL;
}

void tb_headlines_begin(struct tb_headlines *headlines, const struct tb_onset *onset)
{
    __auto_type table = &headlines->falls[onset->subject >= TB_SUBJECT_SESSION];
    size_t slot = onset->subject & ~TB_SUBJECT_SESSION;
    table->items = tb_grow(table->items, &table->capacity, slot + 1, sizeof(*table->items));
    while (table->count <= slot)
        table->items[table->count++] = (struct fall){0};
    table->items[slot].outage = onset->outage;
    table->items[slot].incident = 0;
    table->items[slot].lasts = true;
}

void tb_headlines_find(struct tb_headlines *headlines, const struct tb_onset *onset,
                       uint64_t now_us)
{
    if (!headlines->found)
        headlines->found = tb_incidents_new(headlines->model, headlines->next_found_id);
    headlines->found_us = now_us;
    headlines->next_found_id =
        tb_max(headlines->next_found_id, tb_incidents_add(headlines->found, onset) + 1);
    tb_headlines_begin(headlines, onset);
}

void tb_headlines_end(struct tb_headlines *headlines, uint32_t subject, bool recovered,
                      uint64_t time_us)
{
    struct fall *fall = fall_of(headlines, subject);
    if (!fall || !fall->lasts)
        return;
    struct tb_headline *headline = headline_of(&headlines->list, fall->incident);
    *fall = (struct fall){.ended_us = time_us, .abandoned = !recovered};
    if (!headline)
        return;
    headline->abandoned += !recovered;
    if (--headline->lasting == 0)
        headline->end_us = time_us;
    headlines->changed = true;
}

static int compare_headlines(const void *left, const void *right)
{
    const struct tb_headline *a = left, *b = right;
    if (a->lasting != b->lasting)
        return a->lasting > b->lasting ? -1 : 1;
    if (a->end_us != b->end_us)
        return a->end_us > b->end_us ? -1 : 1;
    return (a->id < b->id) - (a->id > b->id);
}

static void drop(struct tb_headline_list *list, struct tb_headline *headline)
{
    *headline = list->items[--list->count];
}

/* A new one always gets a place, so that the log has a chance to see it. */
static void add(struct tb_headline_list *list, const struct tb_headline *headline)
{
    struct tb_headline *least = list->items;
    for (unsigned i = 1; i < list->count; i++)
        least = compare_headlines(&list->items[i], least) > 0 ? &list->items[i] : least;
    if (list->count == TB_HEADLINES_MAX)
        drop(list, least);
    list->items[list->count++] = *headline;
}

/* It counts afresh, since outages may have moved between incidents. */
void tb_headlines_take(struct tb_headlines *headlines, const struct tb_incident *incident)
{
    struct tb_headline headline = {.id = incident->id,
                                   .start_us = incident->start_us,
                                   .outages = incident->paths + incident->sessions,
                                   .earlier = incident->id >= FIRST_FOUND_ID};
    for (uint32_t i = 0; i < headline.outages; i++) {
        struct fall *fall = fall_of(headlines, incident->members[i].subject);
        if (fall->lasts && fall->outage == incident->members[i].outage) {
            fall->incident = incident->id;
            headline.lasting++;
        } else {
            headline.abandoned += fall->abandoned;
            headline.end_us = tb_max(headline.end_us, fall->ended_us);
        }
    }
    headline.end_us = headline.lasting > 0 ? 0 : headline.end_us;

    struct tb_headline *known = headline_of(&headlines->list, incident->id);
    bool worthy = headline.outages > 1 || incident->diagnosis.count > 0;
    if (known)
        drop(&headlines->list, known);
    if (worthy) {
        tb_incident_text(incident, headline.text);
        add(&headlines->list, &headline);
    }
    headlines->changed |= known || worthy;
}

static void ignore_move(void *headlines, uint64_t outage, uint64_t incident)
{
    (void)headlines, (void)outage, (void)incident;
}

static void take_found(void *headlines, const struct tb_incident *incident)
{
    tb_headlines_take(headlines, incident);
}

const struct tb_headline_list *tb_headlines_list(struct tb_headlines *headlines, uint64_t now_us)
{
    struct tb_headline_list *list = &headlines->list;
    if (headlines->found && now_us - headlines->found_us >= FOUND_WAIT_US) {
        tb_incidents_settle(headlines->found, now_us,
                            &(struct tb_incidents_observer){ignore_move, take_found, headlines});
        tb_incidents_free(headlines->found);
        headlines->found = NULL;
    }
    for (unsigned i = list->count; i-- > 0;) {
        if (list->items[i].lasting == 0 && now_us >= list->items[i].end_us + KEPT_US) {
            drop(list, &list->items[i]);
            headlines->changed = true;
        }
    }
    if (headlines->changed) {
        qsort(list->items, list->count, sizeof(*list->items), compare_headlines);
        list->revision++;
    }
    headlines->changed = false;
    return list;
}
