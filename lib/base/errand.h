/* Slow work on a thread of its own, so that the thread which asked for it can go on. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* Zero is an errand that is over. */
struct tb_errand {
    void (*run)(void *context);
    void *context;
    pthread_t thread;
    bool started, finished;
};

/* The thread gives way to the others. If none can be had, the work is done before this returns. */
void tb_errand_start(struct tb_errand *errand, void (*run)(void *context), void *context);
/* Once it is, the caller sees all that it wrote. */
bool tb_errand_is_over(struct tb_errand *errand);
void tb_errand_wait(struct tb_errand *errand);
