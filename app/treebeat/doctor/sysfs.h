/* Reads /sys and /proc, or a copy of them under another root. Paths start with a slash. */
#pragma once

#include "output.h"

void sysfs_set_root(const char *root);

bool sysfs_exists(const char *format, ...) PRINTF_LIKE(1);
/* The first line; empty if the file is missing. */
struct phrase sysfs_text(const char *format, ...) PRINTF_LIKE(1);
/* -1 if the file is missing. */
long sysfs_number(const char *format, ...) PRINTF_LIKE(1);
/* The last part of a symbolic link's target; empty if there is no link. */
struct phrase sysfs_link(const char *format, ...) PRINTF_LIKE(1);
/* Whether a file such as "0-3,8" has `cpu`. */
bool sysfs_lists_cpu(unsigned cpu, const char *format, ...) PRINTF_LIKE(2);
/* Whether the first line that starts with `start` has `word` in it. */
bool sysfs_has_word(const char *path, const char *start, const char *word);

#define SYSFS_NAMES_MAX 64
struct sysfs_names {
    unsigned count;
    char names[SYSFS_NAMES_MAX][64];
};

/* The first names in a directory that start with `prefix`, in order. */
void sysfs_list(struct sysfs_names *found, const char *prefix, const char *format, ...)
    PRINTF_LIKE(3);
