/* Sessions that packets ask for, within the caps of RFC 8562 §8 and RFC 8563 §10. */
#pragma once

#include "control/sessions.h"

/* learn.c: tails */
bool tb_learn_tails(struct tb_engine *engine);
/*
 * Opens the tail of `opening->key`, `worker`, `first` and `last_hop`, making room on its path if it
 * has `first` and a Down one can go. Needs tb_can_command.
 */
enum tb_drop tb_learn_tail(struct tb_engine *engine, struct tb_opening *opening);

/* clients.c: a head's clients, which wait their turn when many tails report at once */
struct tb_waiting_clients *tb_waiting_clients_create(uint32_t rate, uint32_t max_sessions);
void tb_waiting_clients_destroy(struct tb_waiting_clients *waiting);
bool tb_learn_clients(struct tb_engine *engine);
bool tb_clients_are_waiting(const struct tb_engine *engine);
