#include "capture_file.h"

#include <errno.h>
#include <pcap/sll.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "base/time.h"

#define ETHER_SIZE 14
#define LATEST_SECOND 9000000000 /* the year 2255: nanoseconds still fit */

static pcap_t *open_pcap(const char *path, struct tb_error *error)
{
    char reason[PCAP_ERRBUF_SIZE];
    FILE *stream = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    if (!stream) {
        tb_fail(error, "cannot open %s: %s", path, strerror(errno));
        return NULL;
    }
    pcap_t *pcap =
        pcap_fopen_offline_with_tstamp_precision(stream, PCAP_TSTAMP_PRECISION_NANO, reason);
    if (!pcap) {
        fclose(stream);
        tb_fail(error, "%s is not a pcap or pcapng capture: %s", path, reason);
        return NULL;
    }
    int link = pcap_datalink(pcap);
    if (link == DLT_EN10MB || link == DLT_LINUX_SLL || link == DLT_LINUX_SLL2)
        return pcap;
    tb_fail(error,
            "%s has the link type %s; only Ethernet and Linux cooked captures can be replayed",
            path, pcap_datalink_val_to_description_or_dlt(link));
    pcap_close(pcap);
    return NULL;
}

struct capture_file *capture_open(const char *path, struct tb_error *error)
{
    struct capture_file *file = calloc(1, sizeof(*file));
    if (file && (file->pcap = open_pcap(path, error))) {
        file->path = path;
        return file;
    }
    if (!file)
        tb_fail(error, "out of memory");
    free(file);
    return NULL;
}

void capture_close(struct capture_file *file)
{
    pcap_close(file->pcap);
    free(file);
}

/* A cooked header has the source address and the Ethertype, but no destination. */
static void uncook(struct capture_file *file, size_t header, size_t source_at, size_t type_at)
{
    if (file->size < header) {
        file->size = 0;
        return;
    }
    size_t payload = tb_min(file->size - header, sizeof(file->rebuilt) - ETHER_SIZE);
    memcpy(file->rebuilt + 6, file->frame + source_at, 6);
    memcpy(file->rebuilt + 12, file->frame + type_at, 2);
    memcpy(file->rebuilt + ETHER_SIZE, file->frame + header, payload);
    file->frame = file->rebuilt;
    file->size = ETHER_SIZE + payload;
}

int capture_next(struct capture_file *file, struct tb_error *error)
{
    struct pcap_pkthdr *header;
    int result = pcap_next_ex(file->pcap, &header, &file->frame);
    if (result == PCAP_ERROR_BREAK)
        return 0;
    if (result != 1 || header->ts.tv_sec < 0 || header->ts.tv_sec > LATEST_SECOND ||
        header->ts.tv_usec < 0) {
        tb_fail(error, "%s is cut off or damaged after frame %lu: %s", file->path, file->count,
                result != 1 ? pcap_geterr(file->pcap) : "its time is impossible");
        return -1;
    }

    file->count++;
    file->size = header->caplen;
    file->cut = header->caplen < header->len;
    file->time_ns = header->ts.tv_sec * TB_SECOND + header->ts.tv_usec;
    if (pcap_datalink(file->pcap) == DLT_LINUX_SLL)
        uncook(file, SLL_HDR_LEN, offsetof(struct sll_header, sll_addr),
               offsetof(struct sll_header, sll_protocol));
    else if (pcap_datalink(file->pcap) == DLT_LINUX_SLL2)
        uncook(file, SLL2_HDR_LEN, offsetof(struct sll2_header, sll2_addr),
               offsetof(struct sll2_header, sll2_protocol));
    return 1;
}
