/* config: the running configuration, without its secrets. */
#include "api/jobs.h"

static void take_piece(void *items, json_t *piece)
{
    tb_item_write(items, piece);
}

static bool describe(struct tb_job *job, struct tb_config *config)
{
    tb_config_describe(config, take_piece, job->items);
    return true;
}

void tb_handle_config(struct tb_request *request)
{
    static const struct tb_job_kind kind = {.work = describe};
    tb_job_add(request->api, &kind, request);
}
