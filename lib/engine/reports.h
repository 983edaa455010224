/* From the workers' reports to the table and the event ring. */
#pragma once

#include "engine/state.h"

bool tb_publish_reports(struct tb_engine *engine);
