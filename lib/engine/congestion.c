#include "engine/congestion.h"

#define FULL_CHECKS 3   /* in a row, before each step down */
#define CLEAR_CHECKS 50 /* before each step back */
#define SLOWDOWN_MOST 10
#define SLOWEST_US 1000000 /* the rate of a session that is Down, and of RFC 8563 §8 */

static void count_checks(struct tb_engine *engine, unsigned index)
{
    struct tb_device_book *device = &engine->devices[index];
    struct tb_tx_counts tx = {0};
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        tx.taken += TB_PEEK(engine->shards[i].worker->tx[index].taken);
        tx.refused += TB_PEEK(engine->shards[i].worker->tx[index].refused);
    }
    bool full = tx.refused != device->tx.refused;
    if (full || tx.taken != device->tx.taken) /* a time without frames shows nothing */
        device->full_checks = full ? device->full_checks + 1 : 0;
    device->tx = tx;
    device->clear_checks = full ? 0 : device->clear_checks + 1;
}

bool tb_congestion_check(struct tb_engine *engine, unsigned index, const char *name)
{
    struct tb_device_book *device = &engine->devices[index];
    unsigned before = device->slowdown;
    count_checks(engine, index);
    if (device->full_checks >= FULL_CHECKS && before < SLOWDOWN_MOST)
        device->slowdown++;
    else if (device->clear_checks >= CLEAR_CHECKS && before > 0)
        device->slowdown--;

    if (device->slowdown > 0)
        tb_alarm_raise(engine, "tx-congested", name,
                       "the transmit queue stays full, so heads, LSPs and multihop peers on it "
                       "have slowed down");
    else if (before > 0)
        tb_alarm_clear(engine, "tx-congested", name);
    if (device->slowdown == before)
        return false;
    device->full_checks = device->clear_checks = 0;
    return true;
}

/* Routing leans on single-hop peers, so they keep their rate. A tail's is its head's to set. */
static bool gives_way(const struct tb_entry *config)
{
    return config->role == TB_ROLE_PEER ? config->multihop : config->role != TB_ROLE_TAIL;
}

uint32_t tb_congested_tx_us(const struct tb_engine *engine, const struct tb_entry *config)
{
    unsigned slowdown = engine->devices[engine->plane.ports[config->port].device].slowdown;
    uint64_t slowed_us = tb_min((uint64_t)config->bfd.tx_us << slowdown, SLOWEST_US);
    return gives_way(config) && slowed_us > config->bfd.tx_us ? slowed_us : 0;
}
