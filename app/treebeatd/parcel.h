/*
 * What the programs of a restart say to each other: a JSON object and named descriptors, over a
 * socket pair. It never touches a disk, so it may hold secrets. A later program reads it: members
 * may be added, and any other change needs a new PARCEL_VERSION.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#define PARCEL_VERSION 1
#define PARCEL_FDS_MAX 600 /* a tap for each port, and each link to bfdd */
/* In the environment of a program that is part of a restart: the number of its socket. */
#define PARCEL_VARIABLE "TREEBEAT_RESTART_FD"

struct parcel {
    json_t *json; /* NULL: there is none */
    int fds[PARCEL_FDS_MAX];
    unsigned count;
};

bool parcel_open_channel(int ends[2]);

/* The parcel gets a copy of the descriptor, unless that is -1. False with errno. */
bool parcel_add(struct parcel *parcel, const char *name, int fd);
bool parcel_add_bytes(struct parcel *parcel, const char *name, const char *bytes, size_t size);
/* It stays the parcel's. -1 if there is none. */
int parcel_fd(const struct parcel *parcel, const char *name);
/* It becomes the caller's. */
int parcel_take(struct parcel *parcel, const char *name);
/* For the caller to free; NULL if there are none. */
char *parcel_bytes(const struct parcel *parcel, const char *name, size_t *size);

/* 0 or "" if the member is missing. */
uint64_t parcel_number(const struct parcel *parcel, const char *key);
const char *parcel_text(const struct parcel *parcel, const char *key);

bool parcel_send(int channel, const struct parcel *parcel);
/* One without descriptors. Takes the reference. */
bool parcel_say(int channel, json_t *json);
/* False with errno, which is ETIMEDOUT if none came in time. A timeout of -1 is none. */
bool parcel_receive(int channel, struct parcel *parcel, int timeout_ms);
void parcel_close(struct parcel *parcel);
