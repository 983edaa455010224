#include "base/errand.h"

#include <sys/resource.h>
#include <unistd.h>

#include "base/shared.h"

#define NICENESS 10

static void *carry_out(void *context)
{
    struct tb_errand *errand = context;
    pthread_setname_np(pthread_self(), "tb-errand");
    setpriority(PRIO_PROCESS, gettid(), NICENESS);
    errand->run(errand->context);
    TB_PUBLISH(errand->finished, true);
    return NULL;
}

void tb_errand_start(struct tb_errand *errand, void (*run)(void *context), void *context)
{
    *errand = (struct tb_errand){.run = run, .context = context};
    errand->started = pthread_create(&errand->thread, NULL, carry_out, errand) == 0;
    if (!errand->started)
        run(context);
}

bool tb_errand_is_over(struct tb_errand *errand)
{
    /* Joining would wait for the thread to end, and it may not get to run for a while. */
    if (errand->started && TB_OBSERVE(errand->finished)) {
        pthread_detach(errand->thread);
        errand->started = false;
    }
    return !errand->started;
}

void tb_errand_wait(struct tb_errand *errand)
{
    if (errand->started)
        pthread_join(errand->thread, NULL);
    errand->started = false;
}
