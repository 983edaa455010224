/* Alarms for sessions that bfdd has and we do not, of which it says nothing. */
#include <errno.h>

#include "frr/state.h"

#define UNLINKED_MOST_NS (10 * TB_SECOND) /* bfdd tries to connect every 3 s */
#define OFFER_PAUSE_NS (250 * TB_MS)      /* bfdd writes its first offer all at once */

void tb_frr_note_offer(struct tb_frr_link *link)
{
    if (link->offer_ended)
        return;
    link->offered++;
    link->offered_ns = tb_engine_now_ns(link->frr->engine);
}

/* With `connect`, the next link brings the rest. */
static bool is_cut_short(struct tb_frr_link *link, uint64_t now_ns)
{
    const struct tb_frr *frr = link->frr;
    link->offer_ended |= link->offered > 0 && now_ns - link->offered_ns >= OFFER_PAUSE_NS;
    return link->offer_ended && link->offered == TB_FRR_FIRST_OFFER_MAX &&
           (frr->config.listen || frr->link_count == TB_FRR_LINKS_MAX);
}

static void miss_link(struct tb_frr *frr, uint64_t now_ns)
{
    if (!TAILQ_EMPTY(&frr->held))
        tb_alarm_raise(frr->engine, "frr-link", "",
                       "there is no link to bfdd; its sessions run on until frr.hold is over");
    else if (frr->address_size == 0 || now_ns - frr->linked_ns < UNLINKED_MOST_NS)
        return;
    else if (frr->config.listen)
        tb_alarm_raise(frr->engine, "frr-link", "",
                       "bfdd has not connected; it cannot with unixc, nor at all in version 8, so "
                       "use frr.connect");
    else
        tb_alarm_raise(frr->engine, "frr-link", "", "cannot connect to bfdd: %s",
                       strerror(frr->connect_errno ? frr->connect_errno : ECONNRESET));
}

void tb_frr_watch_step(struct tb_frr *frr)
{
    uint64_t now_ns = tb_engine_now_ns(frr->engine);
    struct tb_frr_link *newest = LIST_FIRST(&frr->links);
    if (!newest) {
        miss_link(frr, now_ns);
        return;
    }
    frr->linked_ns = now_ns;
    if (is_cut_short(newest, now_ns))
        tb_alarm_raise(frr->engine, "frr-incomplete", "",
                       "bfdd handed over %u sessions, the most that it gives a new link, so any "
                       "others do not run; %s",
                       newest->offered,
                       frr->config.listen ? "use frr.connect" : "no more links can be opened");
}
