/* The only access that reading a configuration has to the file system. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Reads at most `limit` bytes into `*bytes`, which the caller frees. Returns NULL, or why not. */
const char *tb_file_read(const char *path, size_t limit, bool regular_only, char **bytes,
                         size_t *size);
