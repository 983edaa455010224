#include "client/common.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define SYSTEM_RUN_DIR "/run/treebeat"
#define FALLBACK_RUN_DIR "/tmp/treebeat-%u"

const char *tb_default_run_dir(char path[TB_RUN_DIR_MAX])
{
    const char *chosen = secure_getenv("TREEBEAT_RUN_DIR");
    const char *runtime = secure_getenv("XDG_RUNTIME_DIR");
    if (chosen != NULL && chosen[0] != '\0')
        snprintf(path, TB_RUN_DIR_MAX, "%s", chosen);
    else if (geteuid() == 0)
        snprintf(path, TB_RUN_DIR_MAX, SYSTEM_RUN_DIR);
    else if (runtime != NULL && runtime[0] != '\0')
        snprintf(path, TB_RUN_DIR_MAX, "%s/treebeat", runtime);
    else
        snprintf(path, TB_RUN_DIR_MAX, FALLBACK_RUN_DIR, geteuid());
    return path;
}

bool tb_problem_set(struct tb_problem *problem, const char *format, ...)
{
    if (problem == NULL)
        return false;
    va_list args;
    va_start(args, format);
    vsnprintf(problem->text, sizeof(problem->text), format, args);
    va_end(args);
    problem->usage = false;
    return false;
}

bool tb_problem_no_daemon(struct tb_problem *problem, const char *run_dir)
{
    return tb_problem_set(
        problem,
        "treebeatd is not running in %s; start it, or name its run directory "
        "with --run-dir or TREEBEAT_RUN_DIR%s",
        run_dir, strcmp(run_dir, SYSTEM_RUN_DIR) == 0 ? "" : " (root's is " SYSTEM_RUN_DIR ")");
}

bool tb_run_dir_is_safe(const char *run_dir, struct tb_problem *problem)
{
    char fallback[32];
    struct stat status;
    uid_t user = geteuid();
    snprintf(fallback, sizeof(fallback), FALLBACK_RUN_DIR, user);
    /* Anyone can make that name first, or make it a link. */
    bool in_tmp = strcmp(run_dir, fallback) == 0;
    if (in_tmp && lstat(run_dir, &status) == 0 && status.st_uid != user && status.st_uid != 0)
        return tb_problem_set(problem, "the run directory %s belongs to another user", run_dir);
    if ((user == 0 || in_tmp) && stat(run_dir, &status) == 0 &&
        (status.st_mode & S_IWOTH || (user == 0 && status.st_mode & S_IWGRP && status.st_gid != 0)))
        return tb_problem_set(problem, "others can write the run directory %s; use one of mode 755",
                              run_dir);
    return true;
}

static uint64_t clock_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t tb_steady_ms(void)
{
    return clock_us(CLOCK_MONOTONIC) / 1000;
}

uint64_t tb_epoch_us(void)
{
    return clock_us(CLOCK_REALTIME);
}

int64_t tb_timeout_end_ms(int timeout_ms)
{
    return timeout_ms < 0 ? INT64_MAX : tb_steady_ms() + timeout_ms;
}

int tb_timeout_left_ms(int64_t end_ms)
{
    int64_t left_ms = end_ms - tb_steady_ms();
    return left_ms < 0 ? 0 : left_ms > INT_MAX ? INT_MAX : (int)left_ms;
}
