#include "engine/alarms.h"

#include <stdarg.h>
#include <stdio.h>

#include "engine/state.h"

#define ALARM_LIFE_NS (10 * TB_SECOND)

static struct tb_alarm *find(struct tb_alarms *alarms, const char *id, const char *name)
{
    for (unsigned i = 0; i < alarms->count; i++) {
        struct tb_alarm *alarm = &alarms->active[i];
        if (strcmp(alarm->id, id) == 0 && strcmp(alarm->name, name) == 0)
            return alarm;
    }
    return NULL;
}

static void announce(struct tb_engine *engine, const struct tb_alarm *alarm, bool cleared)
{
    struct tb_export_alarm event = {alarm->id, alarm->name, alarm->message, cleared};
    tb_export_alarm(engine->exported, &event, tb_wall_us(engine, engine->now_ns));
}

static void raise_at(struct tb_engine *engine, const char *id, const char *name, uint64_t raised_ns,
                     const char *format, va_list args)
{
    struct tb_alarms *alarms = &engine->alarms;
    struct tb_alarm *alarm = find(alarms, id, name);
    if (alarm) {
        alarm->raised_ns = raised_ns;
        return;
    }
    /* When many entries are in trouble at once, the second half of the table stays for new kinds.
     */
    if (alarms->count >= TB_ALARMS_MAX / 2 && name[0] != '\0') {
        name = "";
        raised_ns = engine->now_ns; /* nobody would clear it under this name */
        if ((alarm = find(alarms, id, name))) {
            alarm->raised_ns = engine->now_ns;
            return;
        }
    }

    alarm = &alarms->active[alarms->count++];
    *alarm = (struct tb_alarm){.id = id, .raised_ns = raised_ns};
    snprintf(alarm->name, sizeof(alarm->name), "%s", name);
    vsnprintf(alarm->message, sizeof(alarm->message), format, args);
    announce(engine, alarm, false);
}

void tb_alarm_raise(struct tb_engine *engine, const char *id, const char *name, const char *format,
                    ...)
{
    va_list args;
    va_start(args, format);
    raise_at(engine, id, name, engine->now_ns, format, args);
    va_end(args);
}

void tb_alarm_hold(struct tb_engine *engine, const char *id, const char *name, const char *format,
                   ...)
{
    va_list args;
    va_start(args, format);
    raise_at(engine, id, name, TB_NEVER, format, args);
    va_end(args);
}

static void clear(struct tb_engine *engine, struct tb_alarm *alarm)
{
    announce(engine, alarm, true);
    *alarm = engine->alarms.active[--engine->alarms.count];
}

void tb_alarm_clear(struct tb_engine *engine, const char *id, const char *name)
{
    struct tb_alarm *alarm = find(&engine->alarms, id, name);
    if (alarm)
        clear(engine, alarm);
}

void tb_alarm_renew(struct tb_engine *engine, const char *id)
{
    for (unsigned i = 0; i < engine->alarms.count; i++) {
        if (strcmp(engine->alarms.active[i].id, id) == 0)
            engine->alarms.active[i].raised_ns = engine->now_ns;
    }
}

void tb_alarms_age(struct tb_engine *engine)
{
    for (unsigned i = engine->alarms.count; i-- > 0;) {
        if (engine->now_ns - tb_min(engine->alarms.active[i].raised_ns, engine->now_ns) >
            ALARM_LIFE_NS)
            clear(engine, &engine->alarms.active[i]);
    }
}

const struct tb_alarms *tb_engine_alarms(const struct tb_engine *engine)
{
    return &engine->alarms;
}
