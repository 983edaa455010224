/* Where reading has got to, so that a mistake can say where it is. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct tb_reader {
    struct tb_error *error;
    struct tb_document *document;   /* the configuration being made or edited */
    uint64_t old_serial;            /* items up to this one were there before */
    const char *file;               /* NULL in an edit that has none */
    const char *kind, *name;        /* of the item being read, as in: peer "r1" */
    const char *key;                /* whose value is being read */
    struct tb_inventory *inventory; /* for the entry being rebuilt, instead of reading its file */
    uint32_t fixed_line;            /* if not 0, every mistake is on this one */
    bool rows;                      /* the file is a sheet */
    bool secret;                    /* any of this text may be a misplaced secret: quote none */
    uint32_t group_count;           /* read so far */
    char shown[72];
};

/* Fills the error with "FILE:LINE: KIND "NAME": KEY: cause", fit for a terminal. */
void tb_report_mistake(struct tb_reader *reader, uint32_t line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
#define tb_mistake(...) (tb_report_mistake(__VA_ARGS__), false)

/* The same for what loads, but is probably not meant. */
void tb_warn(struct tb_reader *reader, uint32_t line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* `text` quoted and shortened for a message; good until the next call. */
const char *tb_shown(struct tb_reader *reader, const char *text);

static inline void tb_reader_enter(struct tb_reader *reader, const char *kind, const char *name)
{
    reader->kind = kind;
    reader->name = name;
    reader->key = NULL;
}

static inline bool tb_out_of_memory(struct tb_reader *reader)
{
    tb_fail(reader->error, "out of memory while reading the configuration");
    return false;
}

/* Zeroed memory; NULL after filling the error. */
void *tb_allocate(struct tb_reader *reader, size_t count, size_t size);

/* The bytes in the UTF-8 character at `text`; 0 if it is a control character or malformed. */
size_t tb_printable_size(const char *text);
