/* restart: the daemon does the work, and whichever program is running in the end answers. */
#include <event2/bufferevent.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "api/jobs.h"

static void release(struct tb_request *request)
{
    if (request->api->restart == request)
        request->api->restart = NULL;
}

void tb_handle_restart(struct tb_request *request)
{
    struct tb_api *api = request->api;
    struct tb_error error = {.text = "this program cannot restart"};
    int force = false;
    if (!tb_request_unpack(request, "{s?b}", "force", &force))
        return;
    if (!api->options.restart || !api->options.restart(api->options.context, force, &error)) {
        tb_reply_error(request, &error);
        return;
    }
    api->restarting = true;
    api->restart = request;
    request->release = release;
}

bool tb_api_is_quiet(const struct tb_api *api)
{
    return tb_jobs_are_done(api->jobs);
}

void tb_api_call_off(struct tb_api *api, const struct tb_error *error)
{
    if (api->restart)
        tb_reply_error(api->restart, error);
    api->restart = NULL;
    api->restarting = false;
}

int tb_api_restart_client(const struct tb_api *api)
{
    return api->restart ? bufferevent_getfd(api->restart->socket) : -1;
}

void tb_api_answer_restart(int client, json_t *result, const char *error)
{
    json_t *verdict =
        result ? json_pack("{sb sO}", "ok", true, "result", result)
               : json_pack("{sb so sb}", "ok", false, "error", tb_json_text(error), "usage", false);
    char *line = json_dumps(verdict, JSON_COMPACT);
    if (line && client >= 0) { /* it is short, and the first that the socket carries */
        send(client, line, strlen(line), MSG_NOSIGNAL);
        send(client, "\n", 1, MSG_NOSIGNAL);
    }
    free(line);
    json_decref(verdict);
}
