/* `history --events`: switches, alarms, changes of configuration, and unwatched time. */
#pragma once

#include "options.h"

enum status list_events(const struct options *options);
