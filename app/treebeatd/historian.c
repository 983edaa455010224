#include "historian.h"

#include <string.h>

#include "engine/alarms.h"
#include "engine/view.h"
#include "history/schema.h"

#define STALL_US 3000000
#define DAMAGE_ALARM_NS (3600 * TB_SECOND)

static uint64_t now_us(const struct tb_engine *engine)
{
    return tb_wall_us(engine, tb_engine_now_ns(engine));
}

bool historian_open(struct historian *historian, struct tb_engine *engine, const char *state_dir,
                    struct tb_error *error)
{
    const struct tb_history_config *config = &tb_engine_config(engine)->history;
    struct tb_writer_options options = {config->off ? NULL : state_dir, config->keep_us,
                                        config->max_bytes,
                                        .taken_up = tb_engine_totals(engine).taken_up};
    historian->writer = tb_writer_new(tb_engine_export_fd(engine), &options, error);
    return historian->writer != NULL;
}

static void tell_health(struct historian *historian, struct tb_engine *engine)
{
    struct tb_writer_health health = historian->told, *told = &historian->told;
    tb_writer_read_health(historian->writer, &health);
    if (strcmp(health.failure, told->failure) != 0) {
        tb_alarm_clear(engine, "history-unwritten", "");
        if (health.failure[0] != '\0')
            tb_alarm_hold(engine, "history-unwritten", "", "%s", health.failure);
    }
    if (health.oversize && !told->oversize)
        tb_alarm_hold(engine, "history-oversize", "",
                      "the paths and their present outages alone exceed history.max-size, so "
                      "nothing that has ended is kept");
    if (!health.oversize && told->oversize)
        tb_alarm_clear(engine, "history-oversize", "");
    if (health.last_us > historian->polled_us + STALL_US)
        tb_alarm_raise(engine, "history-ahead", "",
                       "the history goes on until after now, so its new times will be wrong: the "
                       "clock was set back");
    if (health.losses != told->losses)
        tb_alarm_raise(engine, "history-behind", "",
                       "the history missed events, and has that time as unwatched");
    if (health.files_set_aside != told->files_set_aside) {
        tb_alarm_clear(engine, "history-damaged", "");
        tb_alarm_hold(engine, "history-damaged", "",
                      TB_HISTORY_FILE
                      " was damaged, and has been set aside as %s; a new one has begun",
                      health.set_aside_as);
        historian->damage_until_ns = tb_engine_now_ns(engine) + DAMAGE_ALARM_NS;
    }
    if (historian->damage_until_ns != 0 && tb_engine_now_ns(engine) >= historian->damage_until_ns) {
        historian->damage_until_ns = 0;
        tb_alarm_clear(engine, "history-damaged", "");
    }
    *told = health;
}

void historian_poll(struct historian *historian, struct tb_engine *engine)
{
    if (!historian->writer)
        return;
    bool stalled = historian->polled_us != 0 && now_us(engine) > historian->polled_us + STALL_US;
    historian->polled_us = now_us(engine);
    (stalled ? tb_writer_skip_time : tb_writer_set_time)(historian->writer, historian->polled_us);
    tell_health(historian, engine);
    historian->has_news |= tb_writer_read_headlines(historian->writer, &historian->headlines);
}

void historian_see_closing(struct historian *historian, struct tb_engine *engine)
{
    historian_poll(historian, engine);
    if (historian->writer)
        tb_writer_set_closing(historian->writer, historian->polled_us);
}
