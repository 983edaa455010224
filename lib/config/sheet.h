/* A CSV file as people and spreadsheets save it: its encoding, delimiter, title and header. */
#pragma once

#include "config/reader.h"

#define TB_SHEET_COLUMNS_MAX 64
#define TB_SHEET_TITLE_SIZE 64

struct tb_sheet_row {
    uint32_t number; /* as a spreadsheet shows it */
    unsigned count;
    const char *cells[TB_SHEET_COLUMNS_MAX]; /* trimmed; those beyond `count` are empty */
};

/* Each but the first reports its own mistakes. */
struct tb_sheet_taker {
    /* The titles are in lower case, with "-" for each space or "_". */
    bool (*is_header)(const struct tb_sheet_row *titles);
    bool (*take_header)(void *context, const struct tb_sheet_row *titles);
    bool (*take_row)(void *context, const struct tb_sheet_row *row); /* never an empty one */
    const char *header_needs; /* for the message if there is none */
};

bool tb_sheet_read(struct tb_reader *reader, const char *bytes, size_t size,
                   const struct tb_sheet_taker *taker, void *context);
