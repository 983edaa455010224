/*
 * Whether two workers write a cache line in common, and how they scale. Every resident line of the
 * process's writable memory is hashed before and after each worker runs alone.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "rig.h"

#define SESSIONS 100000
#define FRAMES 20000000
#define PAGE 4096
#define LINES_MAX (1u << 24)
#define PAGES_AT_ONCE 65536

struct line {
    const uint64_t *words;
    uint32_t hash;
    uint32_t writers; /* a bit for each worker */
};

static struct rig rig;
/* Written during both runs, to show that the search finds such a line. */
static struct {
    uint64_t count;
} TB_LINE_ALIGNED canary;

static size_t list_mapping(uintptr_t start, uintptr_t end, struct line *lines, size_t count)
{
    uint8_t resident[PAGES_AT_ONCE];
    for (; start < end; start += (size_t)PAGES_AT_ONCE * PAGE) {
        size_t pages = tb_min((end - start) / PAGE, PAGES_AT_ONCE);
        if (mincore((void *)start, pages * PAGE, resident) != 0)
            bench_fail("mincore failed");
        for (size_t at = 0; at < pages * PAGE; at += TB_CACHE_LINE) {
            if (count == LINES_MAX)
                bench_fail("too much memory to search");
            if (resident[at / PAGE] & 1)
                lines[count++].words = (const uint64_t *)(start + at);
        }
    }
    return count;
}

/* `lines` is a shared mapping and so is left out, as is the stack, which threads do not share. */
static size_t list_lines(struct line *lines)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    char text[512];
    size_t count = 0;
    while (maps && fgets(text, sizeof(text), maps)) {
        char *rest;
        uintptr_t start = strtoull(text, &rest, 16), end = strtoull(rest + 1, &rest, 16);
        if (strncmp(rest, " rw-p", 5) == 0 && !strstr(rest, "[stack]"))
            count = list_mapping(start, end, lines, count);
    }
    if (maps)
        fclose(maps);
    return count;
}

static void mark_changes(struct line *lines, size_t count, uint32_t writer)
{
    for (struct line *line = lines; line < lines + count; line++) {
        uint64_t hash = 0;
        for (unsigned i = 0; i < TB_CACHE_LINE / sizeof(uint64_t); i++)
            hash = tb_random_next(&(struct tb_random){hash ^ line->words[i]});
        line->writers |= line->hash != (uint32_t)hash ? writer : 0;
        line->hash = hash;
    }
}

static unsigned count_shared_lines(void)
{
    struct line *lines = mmap(NULL, LINES_MAX * sizeof(*lines), PROT_READ | PROT_WRITE,
                              MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (lines == MAP_FAILED)
        bench_fail("out of memory");
    size_t count = list_lines(lines);
    mark_changes(lines, count, 0);
    for (unsigned worker = 0; worker < 2; worker++) {
        rig_play(&rig, worker, (uint64_t)12 * SESSIONS);
        rig_play(&rig, 0, 0); /* puts back this thread's choice of clock */
        TB_POKE(canary.count, canary.count + 1);
        mark_changes(lines, count, 1u << worker);
    }
    unsigned shared = 0;
    for (size_t i = 0; i < count; i++)
        shared += lines[i].writers == 3;
    munmap(lines, LINES_MAX * sizeof(*lines));
    if (shared == 0)
        bench_fail("the search missed the line that was planted");
    return shared - 1;
}

static void *play_second(void *cost_ns)
{
    *(double *)cost_ns = rig_play(&rig, 1, FRAMES);
    return NULL;
}

static void start_on(int cpu, pthread_t *thread, double *cost_ns)
{
    cpu_set_t others, own;
    pthread_attr_t attributes;
    sched_getaffinity(0, sizeof(others), &others);
    CPU_CLR(cpu, &others);
    CPU_ZERO(&own);
    CPU_SET(cpu, &own);
    sched_setaffinity(0, sizeof(own), &own);
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof(others), &others);
    if (pthread_create(thread, &attributes, play_second, cost_ns) != 0)
        bench_fail("two CPUs are needed");
    pthread_attr_destroy(&attributes);
}

void bench_sharing(void)
{
    rig_start(&rig, (struct rig_options){2, SESSIONS, 3, NULL});
    for (unsigned worker = 0; worker < 2; worker++)
        rig_play(&rig, worker, (uint64_t)6 * SESSIONS);
    unsigned shared = count_shared_lines();
    double alone_ns = rig_play(&rig, 0, FRAMES), second_ns;

    pthread_t thread;
    start_on(sched_getcpu(), &thread, &second_ns);
    double first_ns = rig_play(&rig, 0, FRAMES);
    pthread_join(thread, NULL);
    rig_check(&rig);
    printf("{\"shared_written_lines\":%u,\"one_worker_mpps\":%.1f,\"two_workers_mpps\":%.1f}\n",
           shared, 1000 / alone_ns, 1000 / first_ns + 1000 / second_ns);
    rig_stop(&rig);
}
