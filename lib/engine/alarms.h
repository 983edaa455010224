/* Conditions that an operator should know of. Each gives one event when raised and one when over.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "config/model.h"

#define TB_ALARMS_MAX 256

struct tb_alarm {
    const char *id; /* a literal, as in "path-full" */
    char name[TB_CONFIG_NAME_SIZE];
    char message[152];
    uint64_t raised_ns; /* most recently; TB_NEVER if it is held */
};

struct tb_alarms {
    struct tb_alarm active[TB_ALARMS_MAX];
    unsigned count;
};

struct tb_engine;

/* An alarm that is not raised again for ten seconds clears itself. */
void tb_alarm_raise(struct tb_engine *engine, const char *id, const char *name, const char *format,
                    ...) __attribute__((format(printf, 4, 5)));
/* This one stays until it is cleared. */
void tb_alarm_hold(struct tb_engine *engine, const char *id, const char *name, const char *format,
                   ...) __attribute__((format(printf, 4, 5)));
void tb_alarm_clear(struct tb_engine *engine, const char *id, const char *name);
/* Keeps every alarm of this kind from clearing itself. */
void tb_alarm_renew(struct tb_engine *engine, const char *id);
const struct tb_alarms *tb_engine_alarms(const struct tb_engine *engine);
/* The engine calls this itself. */
void tb_alarms_age(struct tb_engine *engine);
