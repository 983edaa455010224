/*
 * One request on the control socket: a line of JSON in; items and then one verdict out. A handler
 * either answers at once, or sets `step` and is called again until it has.
 */
#pragma once

#include <event2/buffer.h>
#include <jansson.h>

#include "api/api.h"
#include "base/alloc.h"
#include "engine/actions.h"
#include "engine/alarms.h"
#include "engine/view.h"

struct tb_door {
    struct tb_api *api;
    struct evconnlistener *listener;
    char path[108];
    unsigned request_count;
    bool for_guests;
};

struct tb_api {
    struct tb_api_options options;
    struct tb_door doors[2]; /* the control socket, and the guests' */
    TAILQ_HEAD(, tb_request) requests;
    struct tb_jobs *jobs;
    bool restarting;
    struct tb_request *restart; /* NULL once its client has left */
};

struct tb_request {
    struct tb_api *api;
    struct tb_engine *engine;
    json_t *json;
    bool (*step)(struct tb_request *request);    /* true if it could go further at once */
    void (*release)(struct tb_request *request); /* before `state` is passed to free() */
    void *state;

    struct bufferevent *socket;
    size_t searched; /* for the end of the line */
    bool answered;
    bool guest;
    TAILQ_ENTRY(tb_request) link;
};

/* Writes an item's line, as tb_reply_item does, for tb_reply_items. Takes the reference. */
void tb_item_write(struct evbuffer *lines, json_t *item);
void tb_reply_items(struct tb_request *request, struct evbuffer *lines);

/* These take the value's reference. */
void tb_reply_item(struct tb_request *request, json_t *item);
void tb_reply_result(struct tb_request *request, json_t *result);
void tb_reply_error(struct tb_request *request, const struct tb_error *error);
void tb_reply_refusal(struct tb_request *request, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Whether the client is keeping up, so that more items should be made. */
bool tb_reply_has_room(const struct tb_request *request);

/* Reads the request's fields, as json_unpack does. False, having answered, if they do not fit. */
bool tb_request_unpack(struct tb_request *request, const char *format, ...);
/* The entry's index; 0 for no name. False, having answered, if there is no such entry. */
bool tb_request_entry(struct tb_request *request, const char *name, uint32_t *entry);

/* dispatch.c */
void tb_request_dispatch(struct tb_request *request);
json_t *tb_json_address(const struct tb_addr *address);
/* Any bytes, with those that are not UTF-8 replaced. */
json_t *tb_json_text(const char *text);
/* Sets "label" or "group". */
void tb_json_set_path(json_t *object, uint32_t label, const struct tb_addr *group);

void tb_handle_refresh(struct tb_request *request);
void tb_handle_paths(struct tb_request *request);
void tb_handle_add(struct tb_request *request);
void tb_handle_del(struct tb_request *request);
void tb_handle_set(struct tb_request *request); /* also enable and disable */
void tb_handle_config(struct tb_request *request);
void tb_handle_reload(struct tb_request *request); /* also diff */
void tb_handle_ping(struct tb_request *request);
void tb_handle_restart(struct tb_request *request);
void tb_handle_poll(struct tb_request *request);
void tb_handle_capture(struct tb_request *request);
