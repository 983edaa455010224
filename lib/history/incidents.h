/*
 * Groups outages that can have begun at the same instant, and names their causes. Pure, and for one
 * thread. Times are microseconds since the Unix epoch, on the events' clock.
 *
 * The caller keeps the model of causes.h up to date, adds each outage as it begins, and settles
 * before it commits. An incident ends with the last of its outages, which the caller knows.
 */
#pragma once

#include "history/causes.h"

struct tb_incidents;

/* A Down. An administrative one is no failure, and is not for here. */
struct tb_onset {
    uint64_t outage; /* the caller's name for it */
    uint32_t subject;
    uint32_t interval_us; /* the longest between two of its packets; 0 if not known */
    uint64_t last_rx_us;  /* 0 if not known */
    uint64_t down_us;
    bool suspect;
};

/* In which an outage began. */
struct tb_span {
    uint64_t from_us, until_us;
};

struct tb_member {
    uint64_t outage;
    struct tb_span span;
    uint32_t subject;
    bool suspect;
};

struct tb_incident {
    uint64_t id;
    uint64_t start_us;        /* the latest of its outages' last packets */
    uint32_t paths, sessions; /* its outages. None: all have moved, and the incident is no more */
    struct tb_diagnosis diagnosis;
    const struct tb_member *members; /* only for an observer */
};

struct tb_incidents_observer {
    /* Later evidence puts the outage in another incident. This is rare. */
    void (*moved)(void *context, uint64_t outage, uint64_t incident);
    /* It is new, or replaces all that was said of it before. */
    void (*changed)(void *context, const struct tb_incident *incident);
    void *context;
};

/* Numbers incidents from `first_id`, which is above 0. The model must outlast it. */
struct tb_incidents *tb_incidents_new(struct tb_causes *model, uint64_t first_id);
void tb_incidents_free(struct tb_incidents *incidents);

/* Returns the outage's incident, and marks its subject as not up. */
uint64_t tb_incidents_add(struct tb_incidents *incidents, const struct tb_onset *onset);

/*
 * Tells of every incident that has changed since the last call, and forgets those that nothing has
 * joined for a minute. It costs as much as the changed ones are large: call it for a batch of
 * Downs.
 */
void tb_incidents_settle(struct tb_incidents *incidents, uint64_t now_us,
                         const struct tb_incidents_observer *observer);

/*
 * Each writes a terminated line without control characters, cut to fit, and returns `text`:
 * "via p3-p7 (800 of 800)", and "800 paths down at 03:12:07.120: via p3-p7 (800 of 800)" in local
 * time.
 */
#define TB_INCIDENT_LINE_MAX 512
const char *tb_diagnosis_text(const struct tb_diagnosis *diagnosis,
                              char text[TB_INCIDENT_LINE_MAX]);
const char *tb_incident_text(const struct tb_incident *incident, char text[TB_INCIDENT_LINE_MAX]);
/* The time alone. */
const char *tb_incident_time_text(uint64_t start_us, char text[TB_INCIDENT_LINE_MAX]);
