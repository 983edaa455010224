/* The kinds of value that rows of a table have. */
#pragma once

#include "config/model.h"
#include "config/table.h"

#define TB_WORD_SIZE 128
#define TB_LABEL_FIRST 16
#define TB_LABEL_LAST 1048575
#define TB_IMPLICIT_NULL 3
#define TB_MILLISECOND_US UINT64_C(1000)
#define TB_SECOND_US UINT64_C(1000000)
#define TB_DAY_US (86400 * TB_SECOND_US)
#define TB_DURATION_MAX_US (365 * TB_DAY_US)

/* value.c */

/* A scalar's text as written; NULL on a mistake. */
const char *tb_scalar(struct tb_reader *reader, const struct tb_node *node);
/* A scalar trimmed, in lower case, with typographic spaces, dashes and micro signs as ASCII. */
bool tb_word(struct tb_reader *reader, const struct tb_node *node, char word[TB_WORD_SIZE]);
/* Cuts "A - B" into A and, returned, B. Returns `word` if it is no range. */
char *tb_split_range(char *word);
bool tb_number(struct tb_reader *reader, uint32_t line, const char *word, uint64_t min,
               uint64_t max, uint64_t *value);
bool tb_number_range(struct tb_reader *reader, const struct tb_node *node, uint32_t min,
                     uint32_t max, uint32_t *first, uint32_t *last);
bool tb_duration(struct tb_reader *reader, const struct tb_field *field, const struct tb_node *node,
                 uint64_t *value_us);
const char *tb_duration_format(uint64_t value_us, char text[32]);
bool tb_hex(struct tb_reader *reader, const struct tb_node *node, uint8_t *bytes, size_t room,
            size_t *size);

tb_read_fn tb_read_number, tb_read_duration, tb_read_bool, tb_read_keyword;
tb_read_fn tb_read_size;  /* in bytes. `min` and `max` are whole MiB */
tb_read_fn tb_read_text;  /* into a char array; printable, and not empty */
tb_read_fn tb_read_later; /* does nothing: the caller takes the value from the mapping */

/* value_address.c */

bool tb_address(struct tb_reader *reader, const struct tb_node *node, struct tb_addr *address);
bool tb_unicast(struct tb_reader *reader, const struct tb_node *node, struct tb_addr *address);
bool tb_is_unicast(const struct tb_addr *address);
bool tb_prefix(struct tb_reader *reader, const struct tb_node *node, struct tb_prefix *prefix);
bool tb_unicast_mac(struct tb_reader *reader, const struct tb_node *node, struct tb_mac *mac);
/* Allocates the row's array, for at most `max` items, and sets its count. NULL on a mistake. */
void *tb_list(struct tb_reader *reader, const struct tb_field *field, const struct tb_node *node,
              void *object, size_t item_size);
/* Refuses an address that is twice among `count` items that each start with one. */
bool tb_check_distinct(struct tb_reader *reader, uint32_t line, const void *items, uint32_t count,
                       size_t item_size);

tb_read_fn tb_read_address, tb_read_unicast, tb_read_unicast_list, tb_read_sources, tb_read_groups;

/* labels.c */

void tb_labels_free(struct tb_labels *labels);
/* Once its ranges are set. Refuses any that overlap. */
bool tb_labels_index(struct tb_reader *reader, uint32_t line, struct tb_labels *labels);
uint32_t tb_labels_count(const struct tb_labels *labels);
bool tb_labels_set_implicit_null(struct tb_reader *reader, struct tb_labels *labels);
/* False, with such a label, if `part` has one that `whole` has not. */
bool tb_labels_within(const struct tb_labels *part, const struct tb_labels *whole,
                      uint32_t *outside);

tb_read_fn tb_read_labels, tb_read_egress_labels, tb_read_stack;

/* fec.c */

tb_read_fn tb_read_fec;
