/*
 * Congestion control (RFC 5880 §7, RFC 8562 §6). While a device's transmit queue stays full, the
 * sessions on it whose packets may cross several hops halve their rate, step by step.
 */
#pragma once

#include "engine/state.h"

/* For each device, ten times a second. The alarm takes `name`. True if its slowdown has changed. */
bool tb_congestion_check(struct tb_engine *engine, unsigned device, const char *name);

/* The interval to which the entry's sessions are slowed now; 0 if they are not. */
uint32_t tb_congested_tx_us(const struct tb_engine *engine, const struct tb_entry *config);
