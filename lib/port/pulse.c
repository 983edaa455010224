#include "port/pulse.h"

#include <stddef.h>

#define SIGNS_NEEDED 3
#define STEP_MOST_NS (100 * TB_MS) /* the rest of a longer one was a stall of our own */

static void follow(struct tb_pulse_wait *wait, bool progress, bool sign, uint64_t step_ns)
{
    if (progress) {
        *wait = (struct tb_pulse_wait){0};
        return;
    }
    wait->ns += wait->signs >= SIGNS_NEEDED ? step_ns : 0;
    wait->signs += sign && wait->signs < SIGNS_NEEDED;
}

void tb_pulse_sample(struct tb_pulse *pulse, const struct tb_pulse_counts *counts, bool link_up,
                     uint64_t now_ns)
{
    const struct tb_pulse_counts *last = &pulse->last;
    bool polled = counts->polls != last->polls, heard = counts->received != last->received;
    uint64_t step_ns = polled ? tb_min(now_ns - pulse->last_ns, STEP_MOST_NS) : 0;
    bool losing = counts->dropped != last->dropped || counts->starved != last->starved;
    follow(&pulse->receiving, heard || !link_up, polled && losing, step_ns);

    /* Until the device has counted a frame as sent, it may be one that never does. */
    bool taken = counts->taken != last->taken;
    bool sent = counts->sent != 0 ? counts->sent != last->sent : taken;
    follow(&pulse->sending, sent || !link_up, taken || counts->refused != last->refused, step_ns);

    pulse->quiet_ns = heard ? 0 : pulse->quiet_ns + step_ns;
    pulse->last = *counts;
    pulse->last_ns = now_ns;
}

const char *tb_pulse_fault(const struct tb_pulse *pulse)
{
    if (pulse->receiving.ns >= TB_STUCK_AFTER_NS)
        return "the link is up, but the device drops what arrives and delivers nothing";
    if (pulse->sending.ns >= TB_STUCK_AFTER_NS)
        return "the link is up, but the device sends nothing of what it is given";
    return NULL;
}

bool tb_pulse_is_dead(const struct tb_pulse *pulse)
{
    return tb_pulse_fault(pulse) && pulse->quiet_ns >= TB_STUCK_AFTER_NS;
}
