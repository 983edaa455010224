/* BFD authentication (RFC 5880 §6.7), a burst at a time. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "wire/drop.h"

#define TB_KEYRING_MAX 8
#define TB_SECRET_MAX 20
#define TB_AUTH_BURST_MAX 64

enum tb_auth_type {
    TB_AUTH_SIMPLE = 1,
    TB_AUTH_MD5 = 2,
    TB_AUTH_METICULOUS_MD5 = 3,
    TB_AUTH_SHA1 = 4,
    TB_AUTH_METICULOUS_SHA1 = 5,
};

struct tb_key {
    uint8_t type;
    uint8_t id;
    uint8_t size;
    uint8_t secret[TB_SECRET_MAX]; /* padded with zeros */
};

/* The first key signs; all of them verify. Empty: no authentication. */
struct tb_keyring {
    uint8_t count;
    struct tb_key keys[TB_KEYRING_MAX];
};

#define TB_AUTH_CPU_LACKS                                                                          \
    "this CPU lacks AES-NI or PCLMULQDQ, which Intel IPsec-MB needs for MD5 and SHA1"

/* If not, only simple passwords may be used. */
static inline bool tb_auth_can_digest(void)
{
    return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul");
}

/* One thread's hashing state. Only creating it allocates. */
struct tb_auth;
struct tb_auth *tb_auth_create(void);
/* Takes the route of a CPU without the SHA extensions, so that it can be tested on any. */
struct tb_auth *tb_auth_create_without_sha_ni(void);
void tb_auth_destroy(struct tb_auth *auth);

struct tb_auth_check {
    const uint8_t *packet; /* has passed tb_control_parse; at most TB_CONTROL_MAX bytes are read */
    const struct tb_keyring *keys;
    enum tb_drop verdict; /* out; the A bit is checked against the keyring too */
    uint32_t sequence;    /* out */
    uint8_t type;         /* out; 0 without authentication */
};

/* Checks everything but the sequence number. Secrets are compared in constant time. */
void tb_auth_verify(struct tb_auth *auth, struct tb_auth_check *checks, unsigned count);

struct tb_auth_signing {
    uint8_t *packet; /* 24 bytes written, with room for TB_CONTROL_MAX */
    const struct tb_key *key;
    uint32_t sequence;
};

/* Appends each packet's Authentication Section, and sets its A bit and Length. */
void tb_auth_sign(struct tb_auth *auth, const struct tb_auth_signing *signings, unsigned count);

/* Whether `sequence` may follow `last`. `detect_mult` is the received packet's. */
static inline bool tb_auth_in_window(uint8_t type, uint32_t last, uint32_t sequence,
                                     uint8_t detect_mult)
{
    bool meticulous = type == TB_AUTH_METICULOUS_MD5 || type == TB_AUTH_METICULOUS_SHA1;
    uint32_t ahead = sequence - last;
    return type <= TB_AUTH_SIMPLE || (ahead >= meticulous && ahead <= 3u * detect_mult);
}
