/* Flat lists of counters for DPDK's telemetry socket. */
#include "port/internal.h"

#include <ctype.h>
#include <pthread.h>

#define MAX_COMMANDS 16

struct tb_telemetry {
    struct rte_tel_data *data;
};

struct command {
    char name[64];
    void (*collect)(struct tb_telemetry *out);
};

/* Held while collecting, so that a withdrawn callback is known to have returned. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct command commands[MAX_COMMANDS];
static unsigned command_count;

static struct command *find(const char *name)
{
    for (unsigned i = 0; i < command_count; i++)
        if (strcmp(commands[i].name, name) == 0)
            return &commands[i];
    return NULL;
}

static int answer(const char *name, const char *parameters, struct rte_tel_data *data)
{
    (void)parameters;
    rte_tel_data_start_dict(data);
    pthread_mutex_lock(&lock);
    const struct command *command = find(name);
    if (command && command->collect)
        command->collect(&(struct tb_telemetry){data});
    pthread_mutex_unlock(&lock);
    return 0;
}

bool tb_eal_telemetry(const char *name, const char *help, void (*collect)(struct tb_telemetry *out))
{
    pthread_mutex_lock(&lock);
    struct command *command = find(name);
    if (!command && command_count < MAX_COMMANDS &&
        rte_telemetry_register_cmd(name, answer, help) == 0) {
        command = &commands[command_count++];
        snprintf(command->name, sizeof(command->name), "%s", name);
    }
    if (command)
        command->collect = collect;
    pthread_mutex_unlock(&lock);
    return command != NULL;
}

void tb_telemetry_put(struct tb_telemetry *out, const char *name, uint64_t value)
{
    /* DPDK drops a counter whose name has any other character. */
    char clean[RTE_TEL_MAX_STRING_LEN];
    snprintf(clean, sizeof(clean), "%s", name);
    for (char *c = clean; *c; c++)
        if (!isalnum((unsigned char)*c) && *c != '/')
            *c = '_';
    tb_telemetry_add(out->data, clean, value);
}
