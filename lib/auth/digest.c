/*
 * What IPsec-MB 1.3 offers for plain digests:
 * - MD5 has only the one-block call; its multi-buffer code is HMAC.
 * - SHA1 is multi-buffer through the general job API; the hash burst API is HMAC.
 * - The SHA extensions are used only for jobs, and not by the AVX2 or AVX-512 managers.
 */
#include "auth/digest.h"

#include <intel-ipsec-mb.h>
#include <stdlib.h>
#include <string.h>

#include "wire/bytes.h"

/* RFC 1321 §3.1-3.2, RFC 3174 §4: a one bit, zeros, and the length in bits. */
static void pad_blocks(struct tb_digest_batch *batch, enum tb_hash hash)
{
    unsigned size = TB_DIGEST_OFFSET + tb_digest_size(hash);
    uint64_t bits = hash == TB_HASH_MD5 ? htole64(8 * size) : htobe64(8 * size);
    for (unsigned i = 0; i < TB_AUTH_BURST_MAX; i++) {
        batch->blocks[i][size] = 0x80;
        memcpy(batch->blocks[i] + sizeof(batch->blocks[i]) - sizeof(bits), &bits, sizeof(bits));
    }
}

static bool start_manager(struct tb_auth *auth, uint64_t flags)
{
    IMB_MGR *manager = auth->manager = alloc_mb_mgr(flags);
    if (manager == NULL)
        return false;
    /* Two lanes of SHA extensions beat eight of AVX2 at every batch size, and fill sooner. */
    if (manager->features & IMB_FEATURE_SHANI) {
        init_mb_mgr_sse(manager);
        auth->sha1_jobs_from = 2;
    } else {
        IMB_ARCH arch = IMB_ARCH_NONE;
        init_mb_mgr_auto(manager, &arch);
        auth->sha1_jobs_from = arch == IMB_ARCH_AVX512 ? 16 : 8;
    }
    return imb_get_errno(manager) == 0;
}

static struct tb_auth *create(uint64_t flags)
{
    struct tb_auth *auth = aligned_alloc(_Alignof(struct tb_auth), sizeof(*auth));
    if (auth == NULL)
        return NULL;
    memset(auth, 0, sizeof(*auth));
    for (enum tb_hash hash = 0; hash < TB_HASH_COUNT; hash++)
        pad_blocks(&auth->batches[hash], hash);
    auth->sha1_jobs_from = TB_AUTH_BURST_MAX;
    if (!tb_auth_can_digest() || start_manager(auth, flags))
        return auth;
    tb_auth_destroy(auth);
    return NULL;
}

struct tb_auth *tb_auth_create(void)
{
    return create(0);
}

struct tb_auth *tb_auth_create_without_sha_ni(void)
{
    return create(IMB_FLAG_SHANI_OFF);
}

void tb_auth_destroy(struct tb_auth *auth)
{
    if (auth == NULL)
        return;
    if (auth->manager != NULL)
        free_mb_mgr(auth->manager);
    explicit_bzero(auth, sizeof(*auth)); /* the blocks hold secrets */
    free(auth);
}

static void run_md5(IMB_MGR *manager, const struct tb_digest_batch *batch)
{
    for (unsigned i = 0; i < batch->count; i++)
        IMB_MD5_ONE_BLOCK(manager, batch->blocks[i], batch->digests[i]);
}

static void run_sha1_blocks(IMB_MGR *manager, const struct tb_digest_batch *batch)
{
    for (unsigned i = 0; i < batch->count; i++) {
        uint32_t words[TB_SHA1_SIZE / 4]; /* in host order */
        IMB_SHA1_ONE_BLOCK(manager, batch->blocks[i], words);
        for (unsigned word = 0; word < TB_COUNT(words); word++)
            tb_put32(batch->digests[i] + 4 * word, words[word]);
    }
}

static void run_sha1_jobs(IMB_MGR *manager, const struct tb_digest_batch *batch)
{
    /* The manager is empty between batches, so it always has this many jobs to give. */
    _Static_assert(TB_AUTH_BURST_MAX <= IMB_MAX_BURST_SIZE, "a batch is one burst");
    IMB_JOB *jobs[TB_AUTH_BURST_MAX];
    unsigned count = batch->count;
    IMB_GET_NEXT_BURST(manager, count, jobs);
    for (unsigned i = 0; i < count; i++) {
        IMB_JOB *job = jobs[i];
        job->cipher_mode = IMB_CIPHER_NULL;
        job->cipher_direction = IMB_DIR_ENCRYPT;
        job->chain_order = IMB_ORDER_HASH_CIPHER;
        job->hash_alg = IMB_AUTH_SHA_1;
        job->src = batch->blocks[i];
        job->hash_start_src_offset_in_bytes = 0;
        job->msg_len_to_hash_in_bytes = TB_DIGEST_OFFSET + TB_SHA1_SIZE;
        job->auth_tag_output = batch->digests[i];
        job->auth_tag_output_len_in_bytes = TB_SHA1_SIZE;
#if IMB_VERSION_NUM >= IMB_VERSION(1, 4, 0)
        imb_set_session(manager, job);
#endif
    }
    unsigned done = IMB_SUBMIT_BURST_NOCHECK(manager, count, jobs);
    if (done < count)
        IMB_FLUSH_BURST(manager, count - done, jobs);
}

void tb_digest_run(struct tb_auth *auth)
{
    struct tb_digest_batch *md5 = &auth->batches[TB_HASH_MD5];
    struct tb_digest_batch *sha1 = &auth->batches[TB_HASH_SHA1];
    run_md5(auth->manager, md5);
    if (sha1->count >= auth->sha1_jobs_from)
        run_sha1_jobs(auth->manager, sha1);
    else
        run_sha1_blocks(auth->manager, sha1);
    md5->count = sha1->count = 0;
}
