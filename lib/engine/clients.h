/* A head's clients, within the caps of RFC 8563 §10. */
#pragma once

#include "engine/state.h"

struct tb_waiting_clients *tb_waiting_clients_create(uint32_t rate, uint32_t max_sessions);
void tb_waiting_clients_destroy(struct tb_waiting_clients *waiting);
bool tb_learn_clients(struct tb_engine *engine);
