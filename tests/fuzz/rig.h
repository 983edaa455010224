/*
 * A bare engine on a virtual clock, for fuzz targets. It opens no device, listens on no socket and
 * reads no file. It aborts if the engine sends a frame that does not parse, or if its events do not
 * add up to its table.
 *
 * Building an engine is slow, so one serves every input. Each input begins with no session, the
 * same random numbers and the same phase of the clock, so a crash nearly always reproduces alone.
 */
#pragma once

#include "api/api.h"
#include "engine/apply.h"
#include "engine/state.h"

#define RIG_WORKERS_MAX 4

struct rig_options {
    const char *settings; /* YAML: `ports` on one device, and a small `dataplane.max-sessions` */
    const char *entries;  /* YAML: the rest of the configuration */
    unsigned workers;
    /* Hears every frame that is sent, and may call rig_receive. May be NULL. */
    void (*sent)(const uint8_t *frame, size_t size, const struct tb_packet *packet);
    bool edits; /* inputs read or change the configuration, so each has it parsed afresh */
    /* Without `edits`: if not NULL, this input has only the entries whose names begin with these.
     */
    const char *initials;
};

struct rig {
    struct tb_engine *engine;
    struct tb_ping *ping;
    struct tb_api *api;
    struct event_base *loop; /* runs only in rig_serve */
    uint64_t now_ns;         /* adding to it is a stall */
    bool stamped;            /* arrival times come from the device */
    bool strips_tag;         /* the device takes a frame's first VLAN tag off */
    struct tb_mac mac;       /* the device's, from the next rig_set_link */
};

extern const struct tb_mac RIG_MAC;

/* Call at the start of each input, with the same options but `initials`. The link is up. */
struct rig *rig_begin(const struct rig_options *options);
/* Call at its end. Whatever it did, every session must go when its entry does. */
void rig_end(void);

/* Puts a frame in a worker's queue, now. A full queue drops it, and one too long is cut. */
void rig_receive(unsigned worker, const uint8_t *bytes, size_t size);
/*
 * Does what is due and lets time pass; 0 is allowed. What falls due at its very end is left to the
 * next call. An input's waits share a few wakings, so later timers run late, as after a stall.
 */
void rig_run(uint64_t duration_ns);
/* One pass of the event loop, which never waits, and then rig_run(0). */
void rig_serve(void);
void rig_set_link(bool up);

#define RIG_REQUIRE(condition) ((condition) ? (void)0 : rig_fail(#condition, __FILE__, __LINE__))
_Noreturn void rig_fail(const char *what, const char *file, int line);
