/* The Authentication Section (RFC 5880 §4.2-4.4, §6.7.2-6.7.4). */
#include "auth/auth.h"

#include "auth/digest.h"
#include "wire/bytes.h"
#include "wire/control.h"

/* Offsets in the packet. */
enum {
    FLAGS = 1,
    LENGTH = 3,
    AUTH_TYPE = TB_CONTROL_SIZE,
    AUTH_LENGTH,
    KEY_ID,
    PASSWORD,
    RESERVED = PASSWORD,
    SEQUENCE,
};

static enum tb_hash hash_of(uint8_t type)
{
    return type >= TB_AUTH_SHA1 ? TB_HASH_SHA1 : TB_HASH_MD5;
}

static unsigned packet_size(const struct tb_key *key)
{
    if (key->type == TB_AUTH_SIMPLE)
        return PASSWORD + key->size;
    return TB_DIGEST_OFFSET + tb_digest_size(hash_of(key->type));
}

/* The digest is that of the packet with the padded key where the digest will be. */
static inline void queue_digest(struct tb_auth *auth, const uint8_t *packet,
                                const struct tb_key *key, uint8_t *digest)
{
    enum tb_hash hash = hash_of(key->type);
    struct tb_digest_batch *batch = &auth->batches[hash];
    unsigned at = batch->count++;
    batch->digests[at] = digest;
    memcpy(batch->blocks[at], packet, TB_DIGEST_OFFSET);
    if (hash == TB_HASH_MD5)
        memcpy(batch->blocks[at] + TB_DIGEST_OFFSET, key->secret, TB_MD5_SIZE);
    else
        memcpy(batch->blocks[at] + TB_DIGEST_OFFSET, key->secret, TB_SHA1_SIZE);
}

/* Takes the same time wherever the two differ. */
static inline bool secrets_equal(const uint8_t *a, const uint8_t *b, unsigned size)
{
    uint32_t difference = 0;
    unsigned i = 0;
#pragma GCC unroll 5
    for (; i + 4 <= size; i += 4) {
        difference |= tb_get32(a + i) ^ tb_get32(b + i);
        __asm__("" : "+r"(difference)); /* or the compiler might stop at the first difference */
    }
    for (; i < size; i++) {
        difference |= a[i] ^ b[i];
        __asm__("" : "+r"(difference));
    }
    return difference == 0;
}

static const struct tb_key *find_key(const struct tb_keyring *keys, uint8_t type, uint8_t id)
{
    for (unsigned i = 0; i < keys->count; i++)
        if (keys->keys[i].id == id && keys->keys[i].type == type)
            return &keys->keys[i];
    return NULL;
}

/* Everything but the digest, which it queues. */
static enum tb_drop check_section(struct tb_auth *auth, struct tb_auth_check *check,
                                  uint8_t *digest)
{
    const uint8_t *packet = check->packet;
    check->type = 0;
    check->sequence = 0;
    if (!(packet[FLAGS] & TB_FLAG_AUTH))
        return check->keys->count == 0 ? TB_ACCEPT : TB_DROP_AUTH_MISSING;
    if (check->keys->count == 0)
        return TB_DROP_AUTH_UNEXPECTED;
    if (packet[LENGTH] <= KEY_ID || packet[LENGTH] != TB_CONTROL_SIZE + packet[AUTH_LENGTH])
        return TB_DROP_AUTH_LENGTH;
    const struct tb_key *key = find_key(check->keys, packet[AUTH_TYPE], packet[KEY_ID]);
    if (key == NULL)
        return TB_DROP_AUTH_KEY;
    if (packet[LENGTH] != packet_size(key))
        return TB_DROP_AUTH_LENGTH;

    check->type = key->type;
    if (key->type == TB_AUTH_SIMPLE)
        return secrets_equal(packet + PASSWORD, key->secret, key->size) ? TB_ACCEPT
                                                                        : TB_DROP_AUTH_DIGEST;
    check->sequence = tb_get32(packet + SEQUENCE);
    queue_digest(auth, packet, key, digest);
    return TB_ACCEPT;
}

static void verify_burst(struct tb_auth *auth, struct tb_auth_check *checks, unsigned count)
{
    uint8_t digests[TB_AUTH_BURST_MAX][TB_SHA1_SIZE];
    for (unsigned i = 0; i < count; i++)
        checks[i].verdict = check_section(auth, &checks[i], digests[i]);
    tb_digest_run(auth);
    for (unsigned i = 0; i < count; i++) {
        if (checks[i].type <= TB_AUTH_SIMPLE)
            continue;
        const uint8_t *received = checks[i].packet + TB_DIGEST_OFFSET;
        bool right = hash_of(checks[i].type) == TB_HASH_MD5
                         ? secrets_equal(received, digests[i], TB_MD5_SIZE)
                         : secrets_equal(received, digests[i], TB_SHA1_SIZE);
        if (!right)
            checks[i].verdict = TB_DROP_AUTH_DIGEST;
    }
}

void tb_auth_verify(struct tb_auth *auth, struct tb_auth_check *checks, unsigned count)
{
    for (; count > TB_AUTH_BURST_MAX; count -= TB_AUTH_BURST_MAX, checks += TB_AUTH_BURST_MAX)
        verify_burst(auth, checks, TB_AUTH_BURST_MAX);
    verify_burst(auth, checks, count);
}

static void write_section(const struct tb_auth_signing *signing)
{
    uint8_t *packet = signing->packet;
    const struct tb_key *key = signing->key;
    unsigned size = packet_size(key);
    packet[FLAGS] |= TB_FLAG_AUTH;
    packet[LENGTH] = size;
    packet[AUTH_TYPE] = key->type;
    packet[AUTH_LENGTH] = size - TB_CONTROL_SIZE;
    packet[KEY_ID] = key->id;
    if (key->type == TB_AUTH_SIMPLE) {
        memcpy(packet + PASSWORD, key->secret, key->size);
    } else {
        packet[RESERVED] = 0;
        tb_put32(packet + SEQUENCE, signing->sequence);
    }
}

static void sign_burst(struct tb_auth *auth, const struct tb_auth_signing *signings, unsigned count)
{
    /* Two passes, because a wide load right after narrow stores has to wait for them. */
    for (unsigned i = 0; i < count; i++)
        write_section(&signings[i]);
    for (unsigned i = 0; i < count; i++) {
        uint8_t *packet = signings[i].packet;
        if (signings[i].key->type != TB_AUTH_SIMPLE)
            queue_digest(auth, packet, signings[i].key, packet + TB_DIGEST_OFFSET);
    }
    tb_digest_run(auth);
}

void tb_auth_sign(struct tb_auth *auth, const struct tb_auth_signing *signings, unsigned count)
{
    for (; count > TB_AUTH_BURST_MAX; count -= TB_AUTH_BURST_MAX, signings += TB_AUTH_BURST_MAX)
        sign_burst(auth, signings, TB_AUTH_BURST_MAX);
    sign_burst(auth, signings, count);
}
