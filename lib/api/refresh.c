/* refresh: brings the counters in the table up to date, a slice at a time. */
#include "api/request.h"

#define REFRESHES_IN_STEP 2048

struct refresh {
    struct tb_walk walk;
    uint32_t entry;
};

static bool refresh_some(struct tb_request *request)
{
    struct refresh *refresh = request->state;
    unsigned budget = REFRESHES_IN_STEP;
    struct tb_row row;
    for (tb_ref ref; (ref = tb_walk_next(request->engine, &refresh->walk, &budget));) {
        if (refresh->entry == 0 ||
            tb_session_view(request->engine, ref).identity->entry == refresh->entry)
            tb_publish_counters(request->engine, ref, &row);
    }
    if (tb_walk_is_done(request->engine, &refresh->walk))
        tb_reply_result(request, json_object());
    return true;
}

void tb_handle_refresh(struct tb_request *request)
{
    const char *name = NULL;
    struct refresh *refresh = request->state = tb_alloc(1, sizeof(*refresh));
    if (tb_request_unpack(request, "{s?s}", "name", &name) &&
        tb_request_entry(request, name, &refresh->entry))
        request->step = refresh_some;
}
