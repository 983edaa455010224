#include "simulator.h"

tb_bfd_now Node::now()
{
    return {network.ns, &random};
}

void Node::start(tb_role role, const tb_bfd_params &first, uint32_t local_discr,
                 uint32_t remote_discr, tb_bfd_origin origin)
{
    params.push_back(first);
    running = true;
    repeat_us = 0;
    finished_ns = 0;
    tb_bfd_init(&session, role, origin, &params.back(), local_discr, remote_discr, now());
    state = session.state;
    call([](tb_bfd_now) {});
}

void Node::note_state()
{
    if (session.state != state) {
        down_count += state == TB_UP;
        state = session.state;
        changes.push_back({network.ns, state, session.diag});
    }
    if (session.finished && !finished_ns)
        finished_ns = network.ns;
}

void Node::emit(tb_bfd_output output, const tb_bfd_control &control)
{
    Sent packet{network.ns, output, control};
    (output == TB_SEND_ECHO ? echoes : log).push_back(packet);
    network.carry(*this, packet);
}

void Node::call(const std::function<void(tb_bfd_now)> &change)
{
    if (repeat_us)
        tb_bfd_repeated(&session, last_tx_ns, send_ns);
    repeat.reset();
    change(now());
    note_state();
    for (int given = 0; !stalled; given++) {
        ASSERT_LT(given, 8) << "it does not stop sending";
        tb_bfd_control control{};
        tb_bfd_output output = tb_bfd_transmit(&session, now(), &control);
        note_state();
        if (output == TB_SEND_NOTHING)
            break;
        emit(output, control);
    }
    deadline = tb_bfd_deadline(&session);
    send_ns = tb_bfd_send_time(&session);
    repeat_us = shortcuts ? tb_bfd_repeat_interval_us(&session) : 0;
    last_tx_ns = 0;
    ASSERT_TRUE(stalled || send_ns > network.ns);
}

tb_drop Node::receive(const tb_bfd_control &control)
{
    if (repeat && memcmp(&*repeat, &control, sizeof(control)) == 0) {
        session.last_rx_ns = network.ns;
        if (deadline.silence_us)
            deadline.at_ns = network.ns + deadline.silence_us * TB_US;
        fast_receives++;
        return TB_ACCEPT;
    }
    tb_drop drop = TB_ACCEPT;
    call([&](tb_bfd_now at) { drop = tb_bfd_receive(&session, &control, at.ns, at); });
    if (drop == TB_DROP_PEER_CHANGED && session.role == TB_ROLE_INGRESS)
        call([&](tb_bfd_now) { tb_bfd_doubt(&session); });
    if (shortcuts && drop == TB_ACCEPT && tb_bfd_is_repeat(&session, &control))
        repeat = control;
    return drop;
}

bool Node::poll()
{
    bool started = false;
    call([&](tb_bfd_now at) { started = tb_bfd_poll(&session, at); });
    return started;
}

void Node::shut_down()
{
    call([&](tb_bfd_now at) { tb_bfd_shut_down(&session, at); });
}

void Node::fail(tb_bfd_diag diag)
{
    call([&](tb_bfd_now at) { tb_bfd_fail(&session, diag, at); });
}

uint64_t Node::next_event() const
{
    return running && !stalled ? tb_min(deadline.at_ns, send_ns) : TB_NEVER;
}

void Node::run_timers()
{
    if (deadline.at_ns <= network.ns) {
        Node &client = network.client;
        if (session.role == TB_ROLE_HEAD && client.running)
            client.call([&](tb_bfd_now at) {
                tb_bfd_end_roll_call(&client.session, deadline.since_ns, at);
            });
        call([&](tb_bfd_now at) { tb_bfd_expire(&session, at); });
    } else if (repeat_us) {
        tb_bfd_control control = last();
        emit(TB_SEND_CONTROL, control);
        last_tx_ns = network.ns;
        send_ns = network.ns + tb_jittered_ns(repeat_us, control.detect_mult, &random);
        fast_sends++;
    } else {
        call([](tb_bfd_now) {});
    }
}

Packets Node::sent(uint64_t since_ns, uint8_t flags, uint8_t without) const
{
    Packets found;
    for (const Sent &packet : log)
        if (packet.ns >= since_ns && (packet.control.flags & (flags | without)) == flags)
            found.push_back(packet);
    return found;
}

void Network::carry(Node &from, const Sent &packet)
{
    Flight flight{&far, packet};
    Path *path = &from == &client || packet.output == TB_SEND_ROUTED ? &unicast : &forward;
    if (packet.output == TB_SEND_ECHO) {
        flight.to = &from;
        path = &echo;
    } else if (&from == &far) {
        flight.to = far->role == TB_ROLE_TAIL ? &client : &near;
        path = &reverse;
    }
    if (path->cut || (path->filter && !path->filter(flight.packet.control)) ||
        tb_random_below(&random, 100) < path->loss_percent)
        return;
    int copies = tb_random_below(&random, 100) < path->duplicate_percent ? 2 : 1;
    for (int i = 0; i < copies; i++)
        flights.emplace(ns + path->delay_ns + tb_random_below(&random, path->extra_delay_ns),
                        flight);
}

void Network::deliver(const Flight &flight)
{
    Node &to = *flight.to;
    const tb_bfd_control &control = flight.packet.control;
    if (!to.running)
        return;
    if (flight.packet.output == TB_SEND_ECHO)
        to.call([&](tb_bfd_now at) { tb_bfd_receive_echo(&to.session, at.ns); });
    else if (flight.packet.output == TB_SEND_ROUTED && control.your_discr == to->local_discr)
        to.call([&](tb_bfd_now at) { tb_bfd_receive_routed(&to.session, &control, at); });
    else if (control.your_discr ? control.your_discr == to->local_discr
                                : to->role == TB_ROLE_PEER || to->role == TB_ROLE_TAIL)
        to.receive(control);
}

bool Network::run_until(const std::function<bool()> &done, uint64_t limit_ns)
{
    uint64_t end_ns = ns + limit_ns;
    for (unsigned at_this_time = 0; !done(); at_this_time++) {
        Node *first = &near;
        for (Node *node : {&far, &client})
            if (node->next_event() < first->next_event())
                first = node;
        uint64_t arrival_ns = flights.empty() ? TB_NEVER : flights.begin()->first;
        uint64_t next_ns = tb_min(arrival_ns, first->next_event());
        if (next_ns > end_ns) {
            ns = end_ns;
            return false;
        }
        if (next_ns > ns) {
            ns = next_ns;
            at_this_time = 0;
        }
        if (at_this_time > 100) {
            ADD_FAILURE() << "time stands still";
            return false;
        }
        if (arrival_ns == next_ns)
            deliver(flights.extract(flights.begin()).mapped());
        else
            first->run_timers();
    }
    return true;
}

void Network::run(uint64_t duration_ns)
{
    run_until([] { return false; }, duration_ns);
}

void Network::ping(const tb_bfd_params &egress)
{
    if (forward.cut)
        return;
    if (far.running && !far->finished)
        far.call([&](tb_bfd_now at) { tb_bfd_bootstrap(&far.session, near->local_discr, at); });
    else
        far.start(TB_ROLE_EGRESS, egress, next_egress_discr++, near->local_discr, TB_ORIGIN_LEARNT);
}

tb_bfd_params timers(uint32_t interval_ms, uint8_t multiplier)
{
    tb_bfd_params params{};
    params.tx_us = params.rx_us = interval_ms * 1000;
    params.multiplier = multiplier;
    params.keep_down_us = 300000000;
    return params;
}

tb_bfd_control from_far(uint8_t state, uint8_t flags, uint32_t interval_ms)
{
    return {0, state, flags, 3, FAR, NEAR, interval_ms * 1000, interval_ms * 1000, 0};
}

Gaps gaps(const Packets &packets)
{
    Gaps result{TB_NEVER, 0};
    for (size_t i = 1; i < packets.size(); i++) {
        result.least = tb_min(result.least, packets[i].ns - packets[i - 1].ns);
        result.most = tb_max(result.most, packets[i].ns - packets[i - 1].ns);
    }
    return result;
}

testing::AssertionResult paced(const Packets &packets, uint64_t interval_ns)
{
    Gaps found = gaps(packets);
    if (packets.size() >= 2 && found.least >= interval_ns * 3 / 4 && found.most <= interval_ns)
        return testing::AssertionSuccess();
    return testing::AssertionFailure()
           << packets.size() << " packets, " << found.least << " to " << found.most << " ns apart";
}
