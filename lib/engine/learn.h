/* Tails that packets ask for, within the caps of RFC 8562 §8. */
#pragma once

#include "engine/state.h"

bool tb_learn_tails(struct tb_engine *engine);
