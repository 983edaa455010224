/* Grouping and explaining a mass failure among a million paths. Prints one JSON object. */
#include <malloc.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "history/incidents.h"

#define PATHS 1000000
#define FAILED 100000
#define HOPS 4
#define CUT_US UINT64_C(1700000000000000)
#define INTERVAL_US 100000

static double now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static size_t heap_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

/* A tree, in which the first FAILED paths share link l1-0, and each hop fans out ten ways. */
static void put_path(struct tb_causes *model, uint32_t path)
{
    struct tb_tags tags;
    char *end = tags.text + sprintf(tags.text, "service%c%u%cvia%c", 0, path % 997, 0, 0);
    for (unsigned hop = 1, sharing = FAILED; hop <= HOPS; hop++, sharing /= 10)
        end += sprintf(end, "l%u-%u n%u-%u ", hop, path / sharing, hop, path / sharing / 2);
    end[1] = '\0';
    struct tb_ip head = {{198, 51, 100, path % 200}, 4};
    tb_causes_put(model, path, &(struct tb_traits){"tv", "core", &head, &tags});
    tb_causes_set_up(model, path, true);
}

static void ignore_move(void *context, uint64_t outage, uint64_t incident)
{
    (void)context, (void)outage, (void)incident;
}

static void check(void *named, const struct tb_incident *incident)
{
    if (incident->paths == FAILED && incident->diagnosis.count > 0)
        *(bool *)named = strcmp(incident->diagnosis.causes[0].value, "l1-0") == 0;
}

static void fail_path(struct tb_incidents *incidents, uint32_t path, uint64_t last_rx_us)
{
    tb_incidents_add(incidents, &(struct tb_onset){.outage = path,
                                                   .subject = path,
                                                   .interval_us = INTERVAL_US,
                                                   .last_rx_us = last_rx_us,
                                                   .down_us = last_rx_us + 3 * INTERVAL_US});
}

int main(void)
{
    size_t empty_bytes = heap_bytes();
    struct tb_causes *model = tb_causes_new();
    for (uint32_t path = 0; path < PATHS; path++)
        put_path(model, path);
    size_t model_bytes = heap_bytes() - empty_bytes;

    /* A stray outage just before the cut draws half of it into the wrong incident. */
    struct tb_incidents *incidents = tb_incidents_new(model, 1);
    bool named = false;
    double start_ms = now_ms();
    fail_path(incidents, PATHS - 1, CUT_US - INTERVAL_US * 3 / 2);
    for (uint32_t path = 0; path < FAILED; path++)
        fail_path(incidents, path, CUT_US - INTERVAL_US + (uint64_t)path * INTERVAL_US / FAILED);
    tb_incidents_settle(incidents, CUT_US,
                        &(struct tb_incidents_observer){ignore_move, check, &named});
    printf("{\"explain_ms\":%.1f,\"bytes_each\":%zu,\"wrong\":%d}\n", now_ms() - start_ms,
           model_bytes / PATHS, !named);
    tb_incidents_free(incidents);
    tb_causes_free(model);
    return 0;
}
