/* Why a session is not Up. What other folders may add is in actions.h. */
#pragma once

#include "engine/state.h"

/* TB_WHY_NONE for a drop that tells an operator nothing. */
enum tb_why tb_why_of_drop(enum tb_drop drop);
/* A worker has refused one of its packets. */
void tb_session_refused(struct tb_engine *engine, tb_ref ref, enum tb_why why);
/* Forgets a refusal at the second call after it. */
void tb_session_age_refusal(struct tb_engine *engine, tb_ref ref);
