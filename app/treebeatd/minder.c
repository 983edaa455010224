#include "minder.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/api.h"
#include "export/writer.h"
#include "saved_sessions.h"
#include "supervisor.h"

#define FEED_EVERY_MS 250
#define START_SHARE_PERCENT 40 /* of the pause; the rest is for coming back */
#define FINISH_MOST_US 30000000
#define ENDING_WAIT_MS 200

static sigset_t relayed_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGCHLD);
    sigaddset(&signals, MINDER_STOP_SIGNAL);
    return signals;
}

void minder_hold_signals(bool hold)
{
    sigset_t signals = relayed_signals();
    pthread_sigmask(hold ? SIG_BLOCK : SIG_UNBLOCK, &signals, NULL);
}

const char *minder_ending(pid_t pid, char text[MINDER_ENDING_MAX])
{
    siginfo_t info = {0};
    for (unsigned ms = 0;
         ms < ENDING_WAIT_MS && waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
         info.si_pid == 0;
         ms++)
        usleep(1000);
    if (info.si_pid == 0)
        return "hung up";
    if (info.si_code == CLD_EXITED)
        snprintf(text, MINDER_ENDING_MAX, "exited with status %d", info.si_status);
    else
        snprintf(text, MINDER_ENDING_MAX, "died of SIG%s", sigabbrev_np(info.si_status) ?: "NAL");
    return text;
}

/* Taking over */

static bool hear(const struct parcel *plan, uint64_t wait_us, struct parcel *news,
                 struct tb_error *reason)
{
    char ending[MINDER_ENDING_MAX];
    uint64_t end_us = boot_time_us() + wait_us;
    while (!parcel_receive(parcel_fd(plan, "successor"), news, FEED_EVERY_MS)) {
        if (errno != ETIMEDOUT)
            return tb_fail(reason, "it %s",
                           minder_ending((pid_t)parcel_number(plan, "successor"), ending));
        if (boot_time_us() >= end_us)
            return tb_fail(reason, "it hung for %lu s", wait_us / 1000000);
        supervisor_feed();
    }
    return parcel_text(news, "error")[0] == '\0' ||
           tb_fail(reason, "%s", parcel_text(news, "error"));
}

/* It says first that its workers run, and then that the far ends have their timers back. */
static bool see_through(const struct parcel *plan, const struct parcel *estate,
                        struct parcel *outcome, struct tb_error *reason)
{
    parcel_send(parcel_fd(plan, "successor"), estate);
    if (!hear(plan, parcel_number(estate, "pause_s") * 10000 * START_SHARE_PERCENT, outcome,
              reason))
        return false;
    parcel_close(outcome);
    tb_export_retire(parcel_fd(plan, "export"));
    return hear(plan, FINISH_MOST_US, outcome, reason);
}

/* Afterwards */

static void relay(pid_t daemon, int signal)
{
    if (signal > 0 && signal != SIGCHLD)
        kill(daemon, signal == SIGHUP ? SIGHUP : MINDER_STOP_SIGNAL);
}

static _Noreturn void end_as(int status)
{
    if (WIFSIGNALED(status)) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}); /* the daemon's is the one to keep */
        signal(WTERMSIG(status), SIG_DFL);
        minder_hold_signals(false);
        raise(WTERMSIG(status));
    }
    exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

static pid_t latest_daemon(int line, pid_t known)
{
    for (pid_t named; recv(line, &named, sizeof(named), MSG_DONTWAIT) == sizeof(named);)
        known = named;
    return known;
}

static _Noreturn void stay(int line, pid_t daemon)
{
    sigset_t signals = relayed_signals();
    for (;;) {
        int status, signal = sigwaitinfo(&signals, NULL);
        for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
            if (ended == (daemon = latest_daemon(line, daemon)))
                end_as(status);
        }
        relay(daemon = latest_daemon(line, daemon), signal);
    }
}

static _Noreturn void leave(pid_t daemon)
{
    sigset_t signals = relayed_signals();
    for (int signal; (signal = sigtimedwait(&signals, NULL, &(struct timespec){0})) > 0;)
        relay(daemon, signal);
    exit(EXIT_SUCCESS);
}

static _Noreturn void conclude(struct parcel *plan, struct parcel *estate, struct parcel *outcome,
                               int line)
{
    pid_t daemon = (pid_t)parcel_number(plan, "successor");
    if (line < 0)
        send(parcel_fd(estate, "minder"), &daemon, sizeof(daemon), MSG_NOSIGNAL);
    tb_api_answer_restart(parcel_fd(plan, "client"), outcome->json, NULL);
    parcel_close(outcome);
    parcel_close(estate);
    parcel_close(plan);
    if (line < 0)
        leave(daemon);
    stay(line, daemon);
}

void minder_run(struct parcel *plan, struct parcel *estate, struct tb_error *reason)
{
    pid_t successor = (pid_t)parcel_number(plan, "successor");
    struct parcel outcome = {0};
    int line[2] = {-1, -1};
    prctl(PR_SET_NAME, "tb-minder");
    /* The first minder: every later daemon falls to it, and holds the other end of its line. */
    bool ready = parcel_fd(estate, "minder") >= 0 ||
                 (prctl(PR_SET_CHILD_SUBREAPER, 1) == 0 && parcel_open_channel(line) &&
                  parcel_add(estate, "minder", line[1])) ||
                 tb_fail(reason, "it could not be minded: %s", strerror(errno));
    if (line[1] >= 0)
        close(line[1]);
    if (ready && see_through(plan, estate, &outcome, reason))
        conclude(plan, estate, &outcome, line[0]);

    kill(successor, SIGKILL);
    waitpid(successor, NULL, 0);
    parcel_close(&outcome);
    if (line[0] >= 0) {
        close(line[0]);
        close(parcel_take(estate, "minder"));
    }
    prctl(PR_SET_NAME, "treebeatd");
}
