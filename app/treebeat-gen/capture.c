#include "capture.h"

#include <errno.h>
#include <pcap/pcap.h>
#include <stdlib.h>
#include <string.h>

#include "base/time.h"
#include "memory.h"

struct gen_capture {
    pcap_t *pcap;
    pcap_dumper_t *dumper;
    int failure; /* an errno */
};

struct gen_capture *gen_capture_open(const char *path, struct tb_error *error)
{
    FILE *file = fopen(path, "wbe");
    if (file == NULL) {
        tb_fail(error, "--write: %s", strerror(errno));
        return NULL;
    }
    pcap_t *pcap =
        pcap_open_dead_with_tstamp_precision(DLT_EN10MB, 65535, PCAP_TSTAMP_PRECISION_NANO);
    pcap_dumper_t *dumper = pcap != NULL ? pcap_dump_fopen(pcap, file) : NULL;
    if (dumper == NULL) {
        tb_fail(error, "--write: %s", pcap != NULL ? pcap_geterr(pcap) : "out of memory");
        return NULL;
    }
    struct gen_capture *capture = gen_alloc(1, sizeof(*capture));
    *capture = (struct gen_capture){pcap, dumper, 0};
    return capture;
}

bool gen_capture_add(struct gen_capture *capture, const uint8_t *frame, unsigned size,
                     uint64_t time_ns)
{
    struct pcap_pkthdr header = {
        {(time_t)(time_ns / TB_SECOND), (long)(time_ns % TB_SECOND)}, size, size};
    pcap_dump((u_char *)capture->dumper, &header, frame);
    if (capture->failure == 0 && ferror(pcap_dump_file(capture->dumper)))
        capture->failure = errno;
    return capture->failure == 0;
}

bool gen_capture_close(struct gen_capture *capture, struct tb_error *error)
{
    int failure = capture->failure;
    if (pcap_dump_flush(capture->dumper) != 0 && failure == 0)
        failure = errno;
    pcap_dump_close(capture->dumper);
    pcap_close(capture->pcap);
    free(capture);
    return failure == 0 || tb_fail(error, "--write: %s", strerror(failure));
}
