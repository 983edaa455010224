/* What a Linux sender leaves to its NIC, and a virtual link leaves undone. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/*
 * Completes the TCP or UDP checksum of an untagged frame, if the field holds just the sum of the
 * pseudo-header. Any other frame, and any other wrong checksum, stays as it is.
 */
void tb_finish_checksum(uint8_t *frame, size_t size);
