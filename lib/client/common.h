/* Small things that the library's files and the command line share. */
#pragma once

#include "client/treebeat.h"

/* Fills `problem`, if it is not NULL, and returns false. */
bool tb_problem_set(struct tb_problem *problem, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
bool tb_problem_no_daemon(struct tb_problem *problem, const char *run_dir);

/* Whether what is in it can be believed, and told secrets. One that is missing is. */
bool tb_run_dir_is_safe(const char *run_dir, struct tb_problem *problem);

int64_t tb_steady_ms(void);
uint64_t tb_epoch_us(void);

/* On tb_steady_ms's clock. A negative timeout never ends. */
int64_t tb_timeout_end_ms(int timeout_ms);
/* What is left until then, from 0 to INT_MAX. */
int tb_timeout_left_ms(int64_t end_ms);
