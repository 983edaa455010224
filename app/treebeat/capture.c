/* `capture`: writes the frames that the daemon copies for us as a pcap. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <pcap/pcap.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/common.h"
#include "commands.h"
#include "request.h"

#define DEFAULT_COUNT 1000
#define DEFAULT_DURATION_MS 10000
#define SNAP_LENGTH 65535

/* The file is opened first but emptied last, so that a refused capture destroys nothing. */
struct capture {
    const char *path;
    FILE *file;
    bool created, piped;
    pcap_t *pcap;
    pcap_dumper_t *dumper;
    uint64_t count;
    struct tb_problem problem; /* empty: none */
};

static bool fail_to_write(struct capture *capture)
{
    return tb_problem_set(&capture->problem, "cannot write %s: %s", capture->path, strerror(errno));
}

static bool open_file(struct capture *capture)
{
    int fd = -1;
    if (capture->piped) {
        fd = dup(STDOUT_FILENO);
    } else {
        /* Private, since packets may carry a Simple Password. */
        fd = open(capture->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        capture->created = fd >= 0;
        if (fd < 0 && errno == EEXIST)
            fd = open(capture->path, O_WRONLY | O_CLOEXEC);
    }
    capture->file = fd >= 0 ? fdopen(fd, "w") : NULL;
    return capture->file != NULL || fail_to_write(capture);
}

static bool begin_file(struct capture *capture)
{
    struct stat status;
    int fd = fileno(capture->file);
    if (!capture->piped && fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
        ftruncate(fd, 0) != 0)
        return fail_to_write(capture);
    capture->pcap = pcap_open_dead(DLT_EN10MB, SNAP_LENGTH);
    if (capture->pcap != NULL)
        capture->dumper = pcap_dump_fopen(capture->pcap, capture->file);
    return capture->dumper != NULL || fail_to_write(capture);
}

/* Returns the frame's size; 0 if `hex` is not one. */
static size_t decode_frame(const char *hex, uint8_t frame[SNAP_LENGTH])
{
    size_t size = 0;
    for (; size < SNAP_LENGTH && isxdigit((unsigned char)hex[0]) && isxdigit((unsigned char)hex[1]);
         hex += 2)
        frame[size++] = strtoul((char[]){hex[0], hex[1], '\0'}, NULL, 16);
    return *hex == '\0' ? size : 0;
}

static bool write_frame(void *context, json_t *item)
{
    static uint8_t frame[SNAP_LENGTH];
    struct capture *capture = context;
    size_t size = decode_frame(member_text(item, "frame"), frame);
    if (size == 0)
        return tb_problem_set(&capture->problem, "treebeatd sent a frame that makes no sense");
    if (capture->dumper == NULL && !begin_file(capture))
        return false;
    uint64_t time_us = member_number(item, "time_us"), on_wire = member_number(item, "size");
    struct pcap_pkthdr header = {.ts = {time_us / 1000000, time_us % 1000000},
                                 .caplen = size,
                                 .len = on_wire > size ? on_wire : size};
    pcap_dump((u_char *)capture->dumper, &header, frame);
    capture->count++;
    /* Flushed each time, so that the file is whole however we end. */
    return pcap_dump_flush(capture->dumper) == 0 || fail_to_write(capture);
}

static void close_file(struct capture *capture)
{
    if (capture->dumper != NULL) {
        if (pcap_dump_flush(capture->dumper) != 0)
            fail_to_write(capture);
        pcap_dump_close(capture->dumper);
    } else {
        fclose(capture->file);
        if (capture->created)
            unlink(capture->path);
    }
    if (capture->pcap != NULL)
        pcap_close(capture->pcap);
}

static void report(const struct options *options, const struct capture *capture, uint64_t missed)
{
    char summary[256];
    snprintf(summary, sizeof(summary), "%.30s packets captured, %.30s missed",
             phrase_count(capture->count).text, phrase_count(missed).text);
    if (capture->piped)
        complain("%s", summary);
    else if (options->json)
        output_json_result(json_pack("{sIsI}", "captured", (json_int_t)capture->count, "missed",
                                     (json_int_t)missed));
    else
        puts(summary);
}

enum status command_capture(const struct options *options)
{
    struct capture capture = {.path = options->words[0]};
    capture.piped = strcmp(capture.path, "-") == 0;
    if (capture.piped && isatty(STDOUT_FILENO)) {
        complain("a pcap is not for a terminal; name a file, or use a pipe");
        return STATUS_USAGE;
    }
    if (!open_file(&capture))
        return complain_of(&capture.problem);
    catch_interrupts();

    int count = options->count != 0 ? options->count : DEFAULT_COUNT;
    int duration_ms = options->duration_ms != 0 ? options->duration_ms : DEFAULT_DURATION_MS;
    struct request request = {
        .run_dir = options->run_dir,
        .body = json_pack("{sssisiss*}", "command", "capture", "count", count, "duration_ms",
                          duration_ms, "name", options_only_name(options)),
        .silence_ms = duration_ms + QUICK_ANSWER_MS,
        .on_item = write_frame,
        .context = &capture,
    };
    body_add_number(request.body, "label", options->given & OPTION(LABEL), options->labels[0]);
    json_t *result = request_run(&request);
    bool ended_well = result != NULL || interrupted();
    uint64_t missed = member_number(result, "missed");
    json_decref(result);
    if (ended_well && capture.dumper == NULL)
        begin_file(&capture);
    close_file(&capture);

    if (capture.problem.text[0] != '\0')
        return complain_of(&capture.problem);
    if (!ended_well)
        return complain_of(&request.problem);
    report(options, &capture, missed);
    return STATUS_OK;
}
