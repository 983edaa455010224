/* The sub-TLVs of LSP Ping's Target FEC Stack. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "wire/lsp_ping.h"

#define TB_FEC_VALUE_MAX (5 + 16 + TB_FEC_OPAQUE_MAX) /* mLDP's */

/* `fec` stays TB_FEC_NONE unless the sub-TLV is well formed and of a kind that it can hold. */
enum tb_ping_result tb_fec_parse(uint16_t subtype, const uint8_t *value, size_t size,
                                 struct tb_fec *fec);

/* Writes the value without padding, and returns its size: 0 for TB_FEC_NONE. */
size_t tb_fec_write(const struct tb_fec *fec, uint16_t *subtype, uint8_t value[TB_FEC_VALUE_MAX]);
