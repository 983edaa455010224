#include "supervisor.h"

#include <systemd/sd-daemon.h>

void supervisor_ready(struct supervisor *supervisor)
{
    uint64_t timeout_us;
    if (sd_watchdog_enabled(0, &timeout_us) > 0)
        supervisor->period_ns = timeout_us * TB_US / 4;
    sd_notify(0, "READY=1");
}

void supervisor_reloading(bool begins)
{
    sd_notify(0, begins ? "RELOADING=1" : "READY=1");
}

void supervisor_stopping(void)
{
    sd_notify(0, "STOPPING=1");
}

void supervisor_feed(void)
{
    sd_notify(0, "WATCHDOG=1");
}

void supervisor_watch(struct supervisor *supervisor, const struct tb_engine *engine)
{
    if (supervisor->period_ns == 0 || tb_engine_now_ns(engine) < supervisor->next_ns)
        return;
    supervisor->next_ns = tb_engine_now_ns(engine) + supervisor->period_ns;

    bool moved = true;
    for (unsigned i = 0; i < tb_engine_plane(engine)->worker_count; i++) {
        uint64_t steps = TB_PEEK(tb_worker_view(engine, i).stats->steps);
        moved &= steps != supervisor->steps[i];
        supervisor->steps[i] = steps;
    }
    if (moved)
        supervisor_feed();
}
