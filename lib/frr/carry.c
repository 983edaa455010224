/* Sessions, claims and links as JSON, for the daemon that comes after a restart. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

#include "frr/state.h"

static json_t *save_address(const struct tb_addr *address)
{
    char text[TB_ADDR_TEXT_MAX];
    return json_string(address->family == TB_FAMILY_NONE ? "" : tb_addr_format(address, text));
}

static json_t *save_wish(const struct tb_frr_wish *wish)
{
    return json_pack("{sI sI sI sI sI so so si si sb sb sb sb sb sb ss}", "lid",
                     (json_int_t)wish->lid, "tx_us", (json_int_t)wish->tx_us, "rx_us",
                     (json_int_t)wish->rx_us, "echo_tx_us", (json_int_t)wish->echo_tx_us,
                     "echo_rx_us", (json_int_t)wish->echo_rx_us, "peer", save_address(&wish->peer),
                     "local", save_address(&wish->local), "min_ttl", wish->min_ttl, "multiplier",
                     wish->multiplier, "multihop", wish->multihop, "demand", wish->demand,
                     "independent", wish->independent, "echo", wish->echo, "passive", wish->passive,
                     "shutdown", wish->shutdown, "interface", wish->interface);
}

static uint32_t number(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_true(value) ? 1 : json_integer_value(value);
}

static const char *text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

static struct tb_addr load_address(const json_t *object, const char *key)
{
    struct tb_addr address;
    return tb_addr_parse(text(object, key), &address) ? address : (struct tb_addr){0};
}

static struct tb_frr_wish load_wish(const json_t *owner)
{
    const json_t *json = json_object_get(owner, "wish");
    struct tb_frr_wish wish = {
        .lid = number(json, "lid"),
        .tx_us = number(json, "tx_us"),
        .rx_us = number(json, "rx_us"),
        .echo_tx_us = number(json, "echo_tx_us"),
        .echo_rx_us = number(json, "echo_rx_us"),
        .peer = load_address(json, "peer"),
        .local = load_address(json, "local"),
        .min_ttl = number(json, "min_ttl"),
        .multiplier = number(json, "multiplier"),
        .multihop = number(json, "multihop"),
        .demand = number(json, "demand"),
        .independent = number(json, "independent"),
        .echo = number(json, "echo"),
        .passive = number(json, "passive"),
        .shutdown = number(json, "shutdown"),
    };
    snprintf(wish.interface, sizeof(wish.interface), "%s", text(json, "interface"));
    return wish;
}

/* Half a message may be waiting, either way. */
static json_t *save_bytes(struct evbuffer *buffer)
{
    const uint8_t *bytes = evbuffer_pullup(buffer, -1);
    json_t *list = json_array();
    for (size_t i = 0; i < evbuffer_get_length(buffer); i++)
        json_array_append_new(list, json_integer(bytes[i]));
    return list;
}

static void load_bytes(struct evbuffer *buffer, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        evbuffer_add(buffer, &(uint8_t){json_integer_value(json_array_get(list, i))}, 1);
}

static void save_session(const void *node, VISIT visit, void *list)
{
    const struct tb_frr_session *session = *(struct tb_frr_session *const *)node;
    if (visit == postorder || visit == leaf)
        json_array_append_new(list, json_pack("{ss sI so}", "name", session->name, "discriminator",
                                              (json_int_t)session->discriminator, "wish",
                                              save_wish(&session->wish)));
}

static json_t *save_link(const struct tb_frr_link *link)
{
    json_t *claims = json_array();
    const struct tb_frr_claim *claim;
    TAILQ_FOREACH (claim, &link->claims, of_link)
        json_array_append_new(claims, json_pack("{sb so si sb}", "refused", !claim->session, "wish",
                                                save_wish(&claim->wish), "told", claim->told.state,
                                                "missed_down", claim->missed_down));
    return json_pack("{si so so so si}", "offered", (int)link->offered, "claims", claims, "input",
                     save_bytes(bufferevent_get_input(link->socket)), "output",
                     save_bytes(bufferevent_get_output(link->socket)), "counters_sent",
                     (int)(link->counters_sent & INT32_MAX));
}

json_t *tb_frr_save(const struct tb_frr *frr, void (*descriptor)(void *, unsigned link, int fd),
                    void *context)
{
    json_t *sessions = json_array(), *links = json_array();
    const struct tb_frr_link *link;
    twalk_r(frr->by_key, save_session, sessions);
    LIST_FOREACH (link, &frr->links, sibling) {
        descriptor(context, json_array_size(links), bufferevent_getfd(link->socket));
        json_array_append_new(links, save_link(link));
    }
    return json_pack("{ss so so}", "address", frr->config.address, "sessions", sessions, "links",
                     links);
}

static void load_link(struct tb_frr_link *link, const json_t *saved)
{
    struct evbuffer *input = bufferevent_get_input(link->socket);
    load_bytes(bufferevent_get_output(link->socket), json_object_get(saved, "output"));
    evbuffer_unfreeze(input, 0);
    load_bytes(input, json_object_get(saved, "input"));
    evbuffer_freeze(input, 0);
    link->counters_sent = number(saved, "counters_sent");
    link->offered = number(saved, "offered");
    link->offer_ended = true;
    bufferevent_trigger(link->socket, EV_READ, BEV_TRIG_DEFER_CALLBACKS);
}

/* Each session's first report tells bfdd its state again, which is no change to bfdd. */
static void load_claims(struct tb_frr_link *link, const json_t *saved, bool refused)
{
    const json_t *item;
    size_t i;
    json_array_foreach (json_object_get(saved, "claims"), i, item) {
        struct tb_frr_wish wish = load_wish(item);
        if (number(item, "refused") != refused)
            continue;
        tb_frr_add(link, &wish);
        struct tb_frr_claim *claim = TAILQ_LAST(&link->claims, tb_frr_claims);
        if (claim && claim->wish.lid == wish.lid) {
            claim->told.state = number(item, "told");
            claim->missed_down = number(item, "missed_down");
        }
    }
}

void tb_frr_take_up(struct tb_frr *frr, json_t *saved, int (*descriptor)(void *, unsigned link),
                    void *context)
{
    const json_t *item, *links = json_object_get(saved, "links");
    size_t i;
    json_array_foreach (json_object_get(saved, "sessions"), i, item) {
        struct tb_frr_wish wish = load_wish(item);
        tb_frr_reopen(frr, &wish, text(item, "name"), number(item, "discriminator"));
    }
    if (strcmp(text(saved, "address"), frr->config.address) != 0)
        return;
    struct tb_frr_link *loaded[TB_FRR_LINKS_MAX] = {0};
    size_t count = tb_min(json_array_size(links), TB_FRR_LINKS_MAX);
    for (i = count; i-- > 0;) { /* the oldest first */
        unsigned before = frr->link_count;
        int fd = descriptor(context, i);
        if (fd >= 0)
            tb_frr_adopt(frr, fd);
        if (frr->link_count == before)
            continue;
        load_link(loaded[i] = LIST_FIRST(&frr->links), json_array_get(links, i));
        load_claims(loaded[i], json_array_get(links, i), false);
    }
    for (i = 0; i < count; i++) { /* last, or one could take the place of a claim that ran */
        if (loaded[i])
            load_claims(loaded[i], json_array_get(links, i), true);
    }
}
