#pragma once

#include <limits.h>
#include <stdbool.h>

/* Renames a file that cannot be used to NAME.damaged-N, overwriting nothing. False with errno. */
bool tb_set_aside(int dir_fd, const char *name, char new_name[NAME_MAX + 1]);
