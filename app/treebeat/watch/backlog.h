/* Events that a program has yet to take. However long it fails, each subject's last one stays. */
#pragma once

#include <stdio.h>

#include "client/treebeat.h"

struct backlog_line {
    uint64_t subject;
    char *text;
};

/* Zero is an empty one. */
struct backlog {
    struct backlog_line *lines;
    size_t count, capacity;
    size_t taken; /* the first so many are with the program now */
    size_t least; /* its length after it was last thinned */
};

/* Returns how many older events it dropped to make room, each of which a later one supersedes. */
size_t backlog_add(struct backlog *backlog, const struct tb_event_info *event);
/* Writes all of it as JSON lines, which count as taken. */
void backlog_hand_over(struct backlog *backlog, FILE *file);
/* Those that were taken are done with; or else they wait again. */
void backlog_settle(struct backlog *backlog, bool done);
void backlog_release(struct backlog *backlog);
