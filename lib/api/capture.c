/* capture: streams the frames that workers copy into their capture rings while the filter is on. */
#include "api/request.h"
#include "engine/frames.h"

#define FRAMES_IN_STEP 64
#define COUNT_MAX 100000000
#define DURATION_MAX_MS 86400000

struct capture {
    json_int_t left, captured;
    uint64_t start_ns, end_ns, missed_before;
};

static uint64_t missed(const struct tb_engine *engine)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < tb_engine_plane(engine)->worker_count; i++)
        total += TB_PEEK(tb_worker_view(engine, i).stats->capture_missed);
    return total;
}

static void reply_frame(struct tb_request *request, const struct tb_parcel *parcel)
{
    char hex[2 * TB_FRAME_MAX];
    for (size_t i = 0; i < parcel->size; i++) {
        hex[2 * i] = "0123456789abcdef"[parcel->frame[i] >> 4];
        hex[2 * i + 1] = "0123456789abcdef"[parcel->frame[i] & 15];
    }
    tb_reply_item(request, json_pack("{sI si sb ss%}", "time_us",
                                     (json_int_t)tb_wall_us(request->engine, parcel->time_ns),
                                     "size", parcel->size, "sent", parcel->sent, "frame", hex,
                                     (size_t)2 * parcel->size));
}

/* The ring whose next frame is the oldest, so that the file is in order. */
static const struct tb_ring *oldest_ring(const struct tb_engine *engine)
{
    const struct tb_ring *oldest = NULL;
    uint64_t oldest_ns = TB_NEVER;
    for (unsigned i = 0; i < tb_engine_plane(engine)->worker_count; i++) {
        const struct tb_ring *ring = tb_engine_inbox(engine, i, TB_INBOX_CAPTURE);
        const struct tb_parcel *parcel = tb_ring_peek(ring);
        if (parcel && parcel->time_ns < oldest_ns) {
            oldest = ring;
            oldest_ns = parcel->time_ns;
        }
    }
    return oldest;
}

static bool stream(struct tb_request *request)
{
    struct capture *capture = request->state;
    const struct tb_ring *ring;
    unsigned count = 0;
    for (; count < FRAMES_IN_STEP && capture->left > 0 && tb_reply_has_room(request) &&
           (ring = oldest_ring(request->engine));
         count++) {
        const struct tb_parcel *parcel = tb_ring_peek(ring);
        if (parcel->time_ns >= capture->start_ns) { /* else it is left from an earlier capture */
            reply_frame(request, parcel);
            capture->left--;
            capture->captured++;
        }
        tb_ring_consume(ring);
    }
    if (capture->left == 0 || tb_engine_now_ns(request->engine) >= capture->end_ns)
        tb_reply_result(request,
                        json_pack("{sI sI}", "captured", capture->captured, "missed",
                                  (json_int_t)(missed(request->engine) - capture->missed_before)));
    return count > 0;
}

static void release(struct tb_request *request)
{
    tb_engine_capture(request->engine, (struct tb_capture_filter){.on = false});
}

void tb_handle_capture(struct tb_request *request)
{
    struct tb_engine *engine = request->engine;
    struct capture *capture = request->state = tb_alloc(1, sizeof(*capture));
    const char *name = NULL;
    json_int_t label = 0, duration_ms = 0;
    uint32_t entry;
    if (!tb_request_unpack(request, "{s?s s?I sI sI}", "name", &name, "label", &label, "count",
                           &capture->left, "duration_ms", &duration_ms) ||
        !tb_request_entry(request, name, &entry))
        return;

    if (label < 0 || label >= TB_LABEL_COUNT || capture->left < 1 || capture->left > COUNT_MAX ||
        duration_ms < 1 || duration_ms > DURATION_MAX_MS) {
        tb_reply_refusal(request,
                         "a capture takes a 20-bit label, 1 to %d packets and at most a day",
                         COUNT_MAX);
    } else if (tb_engine_plane(engine)->capture.on) {
        tb_reply_error(request, &(struct tb_error){.text = "another capture is running"});
    } else {
        capture->start_ns = tb_engine_now_ns(engine);
        capture->end_ns = tb_engine_now_ns(engine) + duration_ms * TB_MS;
        capture->missed_before = missed(engine);
        tb_engine_capture(engine, (struct tb_capture_filter){true, entry, label});
        request->release = release;
        request->step = stream;
    }
}
