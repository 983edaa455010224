/* What meticulous authentication adds to a packet's cost, beside IPsec-MB's quickest digest. */
#include <intel-ipsec-mb.h>
#include <math.h>
#include <stdio.h>

#include "rig.h"

#define SESSIONS 10000
#define PASSES 300 /* a signed frame can be played only once */
#define BURSTS 10000
#define SHA1_PACKET 52

static uint8_t blocks[TB_BURST][64], digests[TB_BURST][20];

static void md5_blocks(IMB_MGR *manager)
{
    for (unsigned i = 0; i < TB_BURST; i++)
        IMB_MD5_ONE_BLOCK(manager, blocks[i], digests[i]);
}

static void sha1_blocks(IMB_MGR *manager)
{
    for (unsigned i = 0; i < TB_BURST; i++)
        IMB_SHA1_ONE_BLOCK(manager, blocks[i], digests[i]);
}

static void sha1_jobs(IMB_MGR *manager)
{
    IMB_JOB *jobs[TB_BURST];
    IMB_GET_NEXT_BURST(manager, TB_BURST, jobs);
    for (unsigned i = 0; i < TB_BURST; i++) {
        jobs[i]->hash_alg = IMB_AUTH_SHA_1;
        jobs[i]->src = blocks[i];
        jobs[i]->msg_len_to_hash_in_bytes = SHA1_PACKET;
        jobs[i]->hash_start_src_offset_in_bytes = 0;
        jobs[i]->auth_tag_output = digests[i];
        jobs[i]->auth_tag_output_len_in_bytes = sizeof(digests[i]);
        jobs[i]->cipher_mode = IMB_CIPHER_NULL;
        jobs[i]->cipher_direction = IMB_DIR_ENCRYPT;
        jobs[i]->chain_order = IMB_ORDER_HASH_CIPHER;
    }
    unsigned done = IMB_SUBMIT_BURST_NOCHECK(manager, TB_BURST, jobs);
    if (done + IMB_FLUSH_BURST(manager, TB_BURST - done, jobs) != TB_BURST)
        bench_fail("IPsec-MB did not finish its jobs");
}

/* The quicker of the manager for this CPU and the SSE one, which has the SHA extensions. */
static double time_digest(void (*burst)(IMB_MGR *manager))
{
    double best_ns = INFINITY;
    for (int sse = 0; sse < 2; sse++) {
        IMB_MGR *manager = alloc_mb_mgr(0);
        if (sse)
            init_mb_mgr_sse(manager);
        else
            init_mb_mgr_auto(manager, NULL);
        uint64_t start_ns = cpu_time_ns();
        for (unsigned i = 0; i < BURSTS; i++)
            burst(manager);
        best_ns = fmin(best_ns, (double)(cpu_time_ns() - start_ns) / (BURSTS * TB_BURST));
        free_mb_mgr(manager);
    }
    return best_ns;
}

static double time_worker(const char *auth)
{
    static struct rig rig;
    rig_start(&rig, (struct rig_options){1, SESSIONS, PASSES, auth});
    rig_play(&rig, 0, (uint64_t)9 * SESSIONS);
    double cost_ns = rig_play(&rig, 0, (uint64_t)(PASSES - 10) * SESSIONS);
    rig_check(&rig);
    rig_stop(&rig);
    return cost_ns;
}

void bench_auth(const char *digest)
{
    bool md5 = strcmp(digest, "md5") == 0;
    double extra_ns = time_worker(md5 ? "meticulous-md5" : "meticulous-sha1") - time_worker(NULL);
    double bare_ns =
        md5 ? time_digest(md5_blocks) : fmin(time_digest(sha1_blocks), time_digest(sha1_jobs));
    printf("{\"extra_ns\":%.2f,\"bare_ns\":%.2f}\n", extra_ns, bare_ns);
}
