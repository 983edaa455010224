/* Whether a packet came the way that its session's packets do, and may open one. */
#include "worker/stages.h"

static enum tb_drop admit_interval(const struct tb_policy *policy,
                                   const struct tb_bfd_control *control)
{
    uint32_t interval_us = control->desired_min_tx_us;
    if (interval_us == 0)
        return TB_DROP_ZERO_INTERVAL;
    if (interval_us < policy->min_interval_us ||
        (policy->max_interval_us != 0 && interval_us > policy->max_interval_us))
        return TB_DROP_INTERVAL_REFUSED;
    return TB_ACCEPT;
}

enum tb_drop tb_admit_first(const struct tb_policy *policy, const struct tb_received *received)
{
    const struct tb_bfd_control *control = &received->packet.control;
    bool tail = received->key.role == TB_ROLE_TAIL;
    if (!policy || policy->role != (tail ? TB_ROLE_TAIL : TB_ROLE_HEAD))
        return TB_DROP_UNKNOWN_PATH;
    if (policy->bfd.disabled)
        return TB_DROP_ADMIN_DOWN;
    if (!tail && policy->bfd.track == TB_TRACK_NONE)
        return TB_DROP_NOT_TRACKED;
    if (!tb_sources_allow(policy->sources, policy->source_count, &received->packet.src))
        return tail ? TB_DROP_HEAD_NOT_ALLOWED : TB_DROP_NOT_TRACKED;
    if (policy->announced_only)
        return TB_DROP_HEAD_NOT_ANNOUNCED;
    if (control->state == TB_INIT)
        return TB_DROP_MULTIPOINT_INIT;
    if ((control->flags & TB_FLAG_POLL) && (control->flags & TB_FLAG_FINAL))
        return TB_DROP_POLL_AND_FINAL;
    return admit_interval(policy, control);
}

static enum tb_drop admit_routed(const struct tb_sender *sender, const struct tb_packet *packet)
{
    if (packet->stack_depth > 0)
        return TB_DROP_WRONG_KIND;
    return tb_addr_equal(&packet->dst, &sender->route.encap.src) ? TB_ACCEPT : TB_DROP_DESTINATION;
}

static enum tb_drop admit_peer(const struct tb_arrival *arrival, const struct tb_identity *identity,
                               const struct tb_sender *sender)
{
    const struct tb_packet *packet = &arrival->received.packet;
    bool multihop = arrival->policy->multihop;
    if (packet->dst_port != (multihop ? TB_UDP_MULTIHOP : TB_UDP_CONTROL) ||
        (!multihop && arrival->received.port != identity->key.port))
        return TB_DROP_WRONG_KIND;
    enum tb_drop drop = admit_routed(sender, packet);
    /* RFC 5881 §5: for a single hop the least TTL is 255. */
    return drop == TB_ACCEPT && packet->ttl < arrival->policy->min_ttl ? TB_DROP_TTL : drop;
}

/* RFC 5884 §7: the source address may not change while Up. */
static bool has_moved(const struct tb_bfd_session *session, const struct tb_sender *sender,
                      const struct tb_packet *packet)
{
    return session->state == TB_UP && packet->src.family != TB_FAMILY_NONE &&
           sender->remote.family != TB_FAMILY_NONE && !tb_addr_equal(&packet->src, &sender->remote);
}

static bool is_in_lsp(const struct tb_packet *packet)
{
    return packet->channel != 0 || tb_addr_is_lsp_inner(&packet->dst);
}

/* RFC 5884 §7 has routed packets on UDP 4784, but some egresses use 3784. */
static enum tb_drop admit_ingress(const struct tb_packet *packet, const struct tb_sender *sender)
{
    return is_in_lsp(packet) && packet->dst_port != TB_UDP_MULTIHOP ? TB_ACCEPT
                                                                    : admit_routed(sender, packet);
}

static enum tb_drop admit_egress(const struct tb_received *received,
                                 const struct tb_session_key *key, const struct tb_sender *sender)
{
    const struct tb_packet *packet = &received->packet;
    /* RFC 7726 §2.1: another discriminator is another session, which takes a ping of its own. */
    if (packet->control.my_discr != key->discr)
        return TB_DROP_PEER_CHANGED;
    /* Only a Final may come around the LSP. The Demand draft sends it to the ping's destination. */
    if (tb_is_routed_to_egress(key->role, packet)) {
        if (!(packet->control.flags & TB_FLAG_FINAL))
            return TB_DROP_WRONG_KIND;
        return is_in_lsp(packet) ? TB_ACCEPT : admit_routed(sender, packet);
    }
    if (!is_in_lsp(packet))
        return TB_DROP_WRONG_KIND;
    /* As for LSP Ping, the port and the innermost label name the LSP. */
    uint32_t label = packet->label_count > 0 ? packet->labels[0] : TB_LABEL_IMPLICIT_NULL;
    return received->port == key->port && label == key->path ? TB_ACCEPT : TB_DROP_UNKNOWN_PATH;
}

enum tb_drop tb_admit(const struct tb_worker *worker, const struct tb_arrival *arrival)
{
    const struct tb_packet *packet = &arrival->received.packet;
    const struct tb_identity *identity = &worker->identities[arrival->slot];
    const struct tb_sender *sender = &worker->shard.senders[arrival->slot];

    if (identity->key.role != TB_ROLE_PEER && identity->key.role != TB_ROLE_INGRESS &&
        identity->key.role != TB_ROLE_EGRESS && packet->control.state == TB_INIT)
        return TB_DROP_MULTIPOINT_INIT;
    switch (identity->key.role) {
    case TB_ROLE_TAIL:
        if (!(packet->control.flags & TB_FLAG_MULTIPOINT))
            return admit_routed(sender, packet);
        /* A head that stops may say a second (RFC 5880 §6.8.3), and no timer will run on that. */
        return packet->control.state == TB_UP ? admit_interval(arrival->policy, &packet->control)
                                              : TB_ACCEPT;
    case TB_ROLE_CLIENT:
        return TB_ACCEPT; /* checked when it was looked up */
    case TB_ROLE_PEER:
        return admit_peer(arrival, identity, sender);
    default:
        if (has_moved(&worker->shard.slots[arrival->slot].bfd, sender, packet))
            return TB_DROP_PEER_CHANGED;
        return identity->key.role == TB_ROLE_INGRESS
                   ? admit_ingress(packet, sender)
                   : admit_egress(&arrival->received, &identity->key, sender);
    }
}
