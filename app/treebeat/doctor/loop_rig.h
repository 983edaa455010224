/* The two daemons of `doctor --loop`, and the sessions between them. */
#pragma once

#include "children.h"

#define LOOP_SPREAD_LABELS 256

/* An entry that both have, in this order: heads at the sender and tails at the receiver. */
enum trial {
    TRIAL_UNICAST,
    TRIAL_ONE_TAG,
    TRIAL_TWO_TAGS,
    TRIAL_IPV4_GROUP,
    TRIAL_IPV6_GROUP,
    TRIAL_MPLS_GROUP,
    TRIAL_UPSTREAM_LABEL,
    TRIAL_SPREAD,
    TRIAL_OUTAGE, /* has a Detection Time of 300 ms */
    TRIAL_FLOOD,  /* starts silent, and has no tails */
    TRIAL_COUNT,
};

struct loop_rig {
    struct phrase dir;
    struct daemon sender, receiver;
    struct tb_reader *reader; /* of the receiver */
};

/* What the receiver has of one trial. */
struct heard {
    unsigned up, flaps;
    bool suspect;
    unsigned workers; /* that have any of its sessions */
    unsigned most_on_one;
};

/* Each says why it fails. Call loop_rig_stop whatever happens. */
bool loop_rig_start(struct loop_rig *rig, const struct options *options);
/* False if a daemon ends, or after a signal. */
bool loop_rig_wait(struct loop_rig *rig, int duration_ms);
bool loop_rig_silence(struct loop_rig *rig, enum trial trial, bool silent);
/* A stalled receiver reads no frame and answers no request. */
void loop_rig_stall(struct loop_rig *rig, bool stalled);
struct heard loop_rig_heard(struct loop_rig *rig, enum trial trial);
void loop_rig_stop(struct loop_rig *rig);

/* For people, as in "IPv4 multicast". */
const char *trial_words(enum trial trial);
