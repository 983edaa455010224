/* What the writer's files share. */
#pragma once

#include <limits.h>

#include "export/layout.h"
#include "export/seqlock.h"
#include "export/writer.h"

#define TB_TEXT_UNITS_MAX (TB_PATH_TEXT_SIZE_MAX / TB_SHM_TEXT_UNIT)

struct tb_export {
    struct tb_shm_header *header;
    struct tb_shm_name *ports, *names;
    struct tb_shm_event *events;
    struct tb_shm_row *rows;
    size_t size;
    uint64_t next_seq, flushed_seq, last_session_id;
    uint32_t event_mask;
    int fd, reader_fd;
    char path[PATH_MAX]; /* empty: anonymous */

    /* paths.c */
    struct tb_shm_path_event *path_events;
    struct tb_shm_path *paths;
    uint64_t *texts;
    uint32_t path_events_used, text_end;
    uint32_t free_texts[TB_TEXT_UNITS_MAX + 1]; /* lists, by size */
};

/* writer.c */

/* Makes sure of the memory behind a record. */
bool tb_export_grow(const struct tb_export *shared, const struct tb_shm_region *region,
                    uint32_t *used, uint32_t index);
/* Cuts between UTF-8 characters. Returns the bytes used, with the terminator. */
size_t tb_export_copy_text(char *to, size_t size, const char *text);

/* paths.c */

/* For the second ring. */
void tb_export_note(struct tb_export *shared, enum tb_shm_kind kind,
                    const struct tb_export_alarm *note, uint64_t time_us);
