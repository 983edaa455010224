/* What tails and peers hear from the device. */
#include "neighbor.h"
#include "sessions.h"
#include "wire/packet.h"

struct arrival {
    struct tb_packet packet;
    const uint8_t *bytes; /* of the BFD packet */
    uint32_t index;       /* of the session; for a multipoint packet, of the path */
};

/* Without a run directory, a peer's own packets tell what the device thinks. */
static void note_device_state(struct gen_sessions *self, uint32_t index, uint8_t state)
{
    struct gen_stage *stage = self->stage;
    struct gen_cold *cold = &self->cold[index];
    bool up = state == TB_UP;
    if (up != cold->device_up && stage->options->run_dir == NULL)
        gen_sightings_add(&stage->sightings, (struct gen_sighting){.device_ns = stage->now_ns,
                                                                   .seen_ns = stage->now_ns,
                                                                   .key = index,
                                                                   .down = !up});
    cold->device_up = up;
}

/* RFC 5880 §6.7.3, and §6.8.1 on forgetting. */
static bool in_sequence(struct gen_sessions *self, const struct arrival *arrival, uint32_t index,
                        const struct tb_auth_check *check)
{
    const struct tb_bfd_control *control = &arrival->packet.control;
    struct gen_cold *cold = &self->cold[index];
    struct gen_window *window = &cold->windows[control->flags & TB_FLAG_MULTIPOINT];
    uint64_t now_ns = self->stage->now_ns;
    /* After a stall of ours, the numbers may have run on in packets that we lost. */
    bool known = window->last_ns > self->stage->blind_ns &&
                 now_ns - window->last_ns < 2 * tb_bfd_detection_time_us(&cold->bfd) * TB_US;
    if (known &&
        !tb_auth_in_window(check->type, window->last, check->sequence, control->detect_mult))
        return false;
    *window = (struct gen_window){now_ns, check->sequence};
    return true;
}

static inline bool store_repeat(struct gen_hot *hot, const uint8_t *bytes, uint64_t now_ns)
{
    if (!hot->hears_repeats || memcmp(hot->heard, bytes, TB_CONTROL_SIZE) != 0)
        return false;
    hot->last_rx_ns = now_ns;
    return true;
}

static bool deliver(struct gen_sessions *self, const struct arrival *arrival, uint32_t index,
                    const struct tb_auth_check *check)
{
    const struct tb_bfd_control *control = &arrival->packet.control;
    struct gen_hot *hot = &self->hot[index];
    if (check != NULL && !in_sequence(self, arrival, index, check))
        return false;
    if (store_repeat(hot, arrival->bytes, self->stage->now_ns))
        return true;
    /* Even if it names the discriminator from before a restart. */
    bool is_peer = self->stage->options->role == GEN_PEERS;
    if (is_peer)
        note_device_state(self, index, control->state);
    if (control->your_discr != 0 && control->your_discr != self->cold[index].bfd.local_discr)
        return false;

    struct tb_bfd_session *bfd = &gen_sessions_wake(self, index)->bfd;
    bool was_up = bfd->state == TB_UP;
    bool accepted =
        tb_bfd_receive(bfd, control, self->stage->now_ns, gen_sessions_now(self)) == TB_ACCEPT;
    memcpy(hot->heard, arrival->bytes, TB_CONTROL_SIZE);
    hot->hears_repeats = accepted && tb_bfd_is_repeat(bfd, control);
    if (!is_peer && accepted && bfd->state == TB_UP && control->flags & TB_FLAG_MULTIPOINT)
        gen_tail_recover(self, index);
    else if (!is_peer && was_up && bfd->state != TB_UP)
        gen_tail_lose(self, index, GEN_DEVICE_SILENCE);
    gen_sessions_settle(self, index);
    return accepted;
}

/* Plays the tree: every tail on the path gets the packet, unless a fault withholds it. */
static void fan_out(struct gen_sessions *self, const struct arrival *arrival,
                    const struct tb_auth_check *check)
{
    struct gen_stage *stage = self->stage;
    for (uint32_t index = arrival->index; index < stage->options->count;
         index += stage->options->paths) {
        if (gen_faults_may_touch(&stage->faults, index) &&
            gen_faults_withhold(&stage->faults, index))
            gen_tail_lose(self, index, GEN_INJECTED);
        else
            deliver(self, arrival, index, check);
    }
}

static bool demultiplex(const struct gen_options *options, struct arrival *arrival)
{
    const struct tb_packet *packet = &arrival->packet;
    if (!(packet->control.flags & TB_FLAG_MULTIPOINT)) {
        /* RFC 5881 §5 */
        bool ttl_fits = packet->dst_port != TB_UDP_CONTROL || packet->ttl == 255;
        return packet->stack_depth == 0 && tb_addr_equal(&packet->src, &options->encap.dst) &&
               (options->role == GEN_TAILS ||
                (packet->dst_port == options->encap.dst_port && ttl_fits)) &&
               gen_index_in(&options->encap.src, options->count, &packet->dst, &arrival->index);
    }
    if (options->role != GEN_TAILS || !tb_addr_equal(&packet->src, &options->encap.dst))
        return false;
    if (options->group.family != TB_FAMILY_NONE)
        return gen_index_in(&options->group, options->paths, &packet->dst, &arrival->index);
    arrival->index = packet->labels[0] - options->first_label;
    return packet->label_count > 0 && arrival->index < options->paths;
}

static void learn_mac(struct gen_sessions *self, const struct tb_mac *mac)
{
    struct gen_stage *stage = self->stage;
    if (self->knows_mac)
        return;
    self->knows_mac = true;
    stage->encap.dst_mac = *mac;
    gen_template_init(&stage->model, stage->options, &stage->encap);
}

/* Whether the frame is a Control packet for one of our sessions. Answers ARP and ND on the way. */
static bool admit(struct gen_sessions *self, const struct tb_frame *frame, struct arrival *arrival)
{
    struct gen_stage *stage = self->stage;
    struct tb_packet *packet = &arrival->packet;
    uint16_t vlan = tb_frame_vlan(frame->data, frame->size);
    if ((vlan == 0 || vlan == stage->encap.vlan) &&
        tb_packet_parse(frame->data, frame->size, TB_PARSE_PARTIAL_CHECKSUM, packet) == TB_ACCEPT) {
        if (packet->kind == TB_PACKET_CONTROL && demultiplex(stage->options, arrival)) {
            arrival->bytes = frame->data + packet->payload_offset;
            learn_mac(self, &packet->src_mac);
            return true;
        }
        if (packet->kind == TB_PACKET_HOST) {
            if (gen_neighbor_answer(stage, frame, packet))
                learn_mac(self, &packet->src_mac);
            return false;
        }
    }
    stage->counters.rx_ignored++;
    return false;
}

static void receive_in_full(struct gen_sessions *self, const struct tb_frame *frames,
                            unsigned count)
{
    struct gen_stage *stage = self->stage;
    struct arrival arrivals[TB_BURST];
    struct tb_auth_check checks[TB_BURST];
    unsigned admitted = 0;
    for (unsigned i = 0; i < count; i++) {
        struct arrival *arrival = &arrivals[admitted];
        if (!admit(self, &frames[i], arrival))
            continue;
        __builtin_prefetch(&self->hot[arrival->index]);
        __builtin_prefetch(&self->cold[arrival->index]);
        checks[admitted++] = (struct tb_auth_check){
            .packet = arrival->bytes,
            .keys = &stage->options->keys,
            .verdict =
                arrival->packet.control.flags & TB_FLAG_AUTH ? TB_DROP_AUTH_UNEXPECTED : TB_ACCEPT,
        };
    }
    if (stage->auth != NULL && admitted > 0)
        tb_auth_verify(stage->auth, checks, admitted);
    for (unsigned i = 0; i < admitted; i++) {
        const struct tb_auth_check *check = stage->auth != NULL ? &checks[i] : NULL;
        if (checks[i].verdict != TB_ACCEPT)
            stage->counters.rx_ignored++;
        else if (arrivals[i].packet.control.flags & TB_FLAG_MULTIPOINT)
            fan_out(self, &arrivals[i], check);
        else
            stage->counters.rx_ignored += !deliver(self, &arrivals[i], arrivals[i].index, check);
    }
}

/*
 * The device's frames have the layout of ours. One that brings a peer the same 24 bytes as the
 * last, which was checked in full, only moves its time.
 */
void gen_sessions_receive(struct gen_player *player, const struct tb_frame *frames, unsigned count)
{
    struct gen_sessions *self = (struct gen_sessions *)player;
    const struct gen_stage *stage = self->stage;
    const struct gen_template *model = &stage->model;
    if (stage->auth != NULL || stage->options->role != GEN_PEERS) {
        receive_in_full(self, frames, count);
        return;
    }
    struct gen_hot *hots[TB_BURST];
    for (unsigned i = 0; i < count; i++) {
        hots[i] = NULL;
        if (frames[i].size < model->size)
            continue;
        uint32_t index = tb_get32(frames[i].data + model->udp_offset - 4) - model->first_address;
        if (index < stage->options->count) {
            hots[i] = &self->hot[index];
            __builtin_prefetch(hots[i], 1);
        }
    }
    for (unsigned i = 0; i < count; i++)
        if (hots[i] == NULL ||
            !store_repeat(hots[i], frames[i].data + model->payload_offset, stage->now_ns))
            receive_in_full(self, &frames[i], 1);
}
