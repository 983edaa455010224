/* Reads pcap and pcapng files as Ethernet frames. */
#pragma once

#include <pcap/pcap.h>
#include <stdint.h>

#include "base/error.h"

struct capture_file {
    pcap_t *pcap;
    const char *path;
    uint64_t count; /* of frames read */

    /* The last of them */
    const uint8_t *frame;
    uint32_t size;
    bool cut;         /* by the capture's snapshot length */
    uint64_t time_ns; /* since the Unix epoch */
    uint8_t rebuilt[65536];
};

/* NULL if the file is no capture, or is of another link type than Ethernet or Linux cooked. */
struct capture_file *capture_open(const char *path, struct tb_error *error);
void capture_close(struct capture_file *file);
/* 1 for a frame, 0 at the end, and -1 if the file is damaged or cut off. */
int capture_next(struct capture_file *file, struct tb_error *error);
