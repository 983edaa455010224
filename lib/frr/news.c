/* State changes for bfdd. One that is slow to read gets the latest, and never misses a Down. */
#include "frr/state.h"

static struct tb_frr_news news_of(const struct tb_frr_claim *claim)
{
    const struct tb_status *status = claim->session ? &claim->session->status : NULL;
    struct tb_frr_news news = {.state = TB_DOWN};
    if (status && status->remote_mult != 0) /* the remote has been heard */
        news = (struct tb_frr_news){
            .discr = status->remote_discr,
            .tx_us = status->remote_tx_us,
            .rx_us = status->remote_rx_us,
            .echo_rx_us = status->remote_echo_rx_us,
            .flags = status->remote_flags,
            .state = status->state,
            .diag = status->remote_diag,
            .multiplier = status->remote_mult,
        };
    if (claim->wish.shutdown) /* even before the worker has acted on it */
        news.state = TB_ADMIN_DOWN;
    return news;
}

static void send_as(struct tb_frr_claim *claim, struct tb_frr_news news, uint8_t state)
{
    news.state = state;
    tb_frr_send(claim->link, tb_frr_state(claim->wish.lid, &news));
    claim->told = news;
}

/* RFC 5882 §3.2: AdminDown at the far end is no failure of the path. */
static bool is_switched_off(const struct tb_frr_claim *claim)
{
    return claim->session && claim->session->status.remote_state == TB_ADMIN_DOWN &&
           claim->session->status.diag == TB_DIAG_NEIGHBOR_DOWN;
}

static void send_news(struct tb_frr_claim *claim)
{
    struct tb_frr_news news = news_of(claim);
    if (claim->missed_down && news.state != TB_DOWN)
        send_as(claim, news, TB_DOWN);
    /* bfdd's clients drop their routes on Up to Down, and keep them if AdminDown comes between. */
    else if (!claim->missed_down && claim->told.state == TB_UP && news.state == TB_DOWN &&
             is_switched_off(claim))
        send_as(claim, news, TB_ADMIN_DOWN);
    claim->missed_down = false;
    send_as(claim, news, news.state);
}

void tb_frr_tell(struct tb_frr_claim *claim, bool anyway)
{
    struct tb_frr_news news = news_of(claim);
    if (!anyway && memcmp(&news, &claim->told, sizeof(news)) == 0)
        return;
    if (!claim->queued && !tb_frr_is_full(claim->link)) {
        send_news(claim);
        return;
    }
    claim->missed_down |=
        claim->told.state == TB_UP && news.state == TB_DOWN && !is_switched_off(claim);
    if (!claim->queued)
        TAILQ_INSERT_TAIL(&claim->link->queue, claim, in_queue);
    claim->queued = true;
}

void tb_frr_tell_queued(struct tb_frr_link *link)
{
    struct tb_frr_claim *claim;
    while (!tb_frr_is_full(link) && (claim = TAILQ_FIRST(&link->queue))) {
        TAILQ_REMOVE(&link->queue, claim, in_queue);
        claim->queued = false;
        send_news(claim);
    }
}
