/* Carries out the control thread's commands. */
#include "worker/stages.h"

#define COMMANDS_IN_STEP 64
#define FINALS_A_SECOND 2000
#define FINALS_AT_ONCE 8

static void init_sender(struct tb_worker *worker, const struct tb_command *command)
{
    struct tb_sender *sender = &worker->shard.senders[command->slot];
    const struct tb_session_key *key = &worker->identities[command->slot].key;

    /* Field by field: the control thread may be reading `tx_packets`. */
    TB_POKE(sender->tx_packets, 0);
    sender->repeated_ns = sender->unicast_auth_ns = sender->roll_call_ns = 0;
    sender->remote = key->role == TB_ROLE_EGRESS ? key->address : (struct tb_addr){0};
    sender->xmit_auth_seq = (uint32_t)command->secret;
    sender->echo_token = command->secret;
    sender->finals = tb_bucket_make(FINALS_A_SECOND, FINALS_AT_ONCE);
    sender->last_hop = command->last_hop;
    tb_set_route(worker, sender, command->route);
    tb_ring_join(&worker->shard, command->slot,
                 command->head_slot != 0 ? command->head_slot : command->slot);
}

void tb_init_slot(struct tb_worker *worker, const struct tb_command *command)
{
    uint32_t index = command->slot;
    const struct tb_identity *identity = &worker->identities[index];
    struct tb_slot *slot = &worker->shard.slots[index];
    struct tb_hot *hot = &worker->shard.hot[index];

    *slot = (struct tb_slot){.live = true, .sends = command->sends};
    TB_POKE(hot->tally, 0);
    TB_POKE(hot->last_rx_ns, 0);
    worker->slot_end = tb_max(worker->slot_end, index + 1);
    if (command->sends)
        init_sender(worker, command);
    tb_bfd_init(&slot->bfd, identity->key.role, command->origin, &command->policy->bfd,
                identity->local_discr, command->remote_discr, tb_now(worker));
    if (command->sends)
        tb_bfd_ask_pause(&slot->bfd, worker->pause.request % TB_PAUSE_ROUND, tb_now(worker));
}

static void create(struct tb_worker *worker, const struct tb_command *command)
{
    uint32_t index = command->slot;
    struct tb_slot *slot = &worker->shard.slots[index];
    struct tb_hot *hot = &worker->shard.hot[index];
    tb_init_slot(worker, command);

    /* The control thread published it as Down, whatever it is. */
    struct tb_visit visit = tb_visit_begin(worker, index);
    visit.before = (struct tb_status){.state = TB_DOWN};

    /* It counts as received now: later packets had no session to refresh while it waited. */
    if (command->has_first &&
        tb_bfd_receive(&slot->bfd, &command->first, worker->now_ns, tb_now(worker)) == TB_ACCEPT) {
        TB_POKE(hot->tally, TB_TALLY_PACKET);
        tb_count(&worker->public.stats.accepted, 1);
        slot->rcv_auth_seq = command->first_auth_sequence;
        slot->auth_seq_known = slot->auth_seq_loose = command->policy->keys.count > 0;
    }
    tb_visit_end(worker, &visit);
}

static void change(struct tb_worker *worker, const struct tb_command *command)
{
    struct tb_slot *slot = &worker->shard.slots[command->slot];
    struct tb_visit visit = tb_visit_begin(worker, command->slot);
    switch (command->kind) {
    case TB_COMMAND_UPDATE:
        if (slot->sends)
            tb_set_route(worker, &worker->shard.senders[command->slot], command->route);
        tb_bfd_configure(visit.session, &command->policy->bfd, tb_now(worker));
        break;
    case TB_COMMAND_SHUT_DOWN:
        tb_bfd_shut_down(visit.session, tb_now(worker));
        break;
    case TB_COMMAND_DROP:
        tb_bfd_cut_short(visit.session, tb_now(worker));
        break;
    case TB_COMMAND_POLL:
        slot->poll_watched = true;
        tb_bfd_poll(visit.session, tb_now(worker));
        break;
    case TB_COMMAND_DOUBT:
        tb_bfd_doubt(visit.session);
        break;
    default:
        if (slot->sends)
            tb_note_last_hop(worker, &worker->shard.senders[command->slot], command->last_hop);
        tb_bfd_bootstrap(visit.session, command->remote_discr, tb_now(worker));
    }
    tb_visit_end(worker, &visit);
}

bool tb_run_commands(struct tb_worker *worker)
{
    const struct tb_ring *ring = &worker->public.commands;
    const struct tb_command *command;
    unsigned count = 0;
    for (; count < COMMANDS_IN_STEP && (command = tb_ring_peek(ring)); count++) {
        struct tb_slot *slot = &worker->shard.slots[command->slot];
        if (command->kind == TB_COMMAND_CREATE)
            create(worker, command);
        else if (slot->live)
            change(worker, command);
        else if (command->kind == TB_COMMAND_UPDATE) /* its last report may still read these */
            slot->bfd.params = &command->policy->bfd;
        tb_ring_consume(ring);
    }
    if (count > 0)
        TB_PUBLISH(worker->public.commands_done, worker->public.commands_done + count);
    return count > 0;
}
