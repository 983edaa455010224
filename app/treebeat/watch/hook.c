#include "watch/hook.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/common.h"
#include "output.h"

#define DEFAULT_TIMEOUT_MS 60000
#define SLOW_MS 5000
#define GATHER_MS 10 /* after a quiet time, so that a switch comes with its Down */
#define GAP_MS 500   /* between starts, which makes a mass failure a few runs */
#define FIRST_RETRY_MS 1000
#define LAST_RETRY_MS 30000

static bool is_program(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

/* So that a mistake shows now, and not at the first failure. */
static bool can_run(const char *name)
{
    char path[PATH_MAX];
    if (strchr(name, '/') != NULL)
        return is_program(name);
    for (const char *at = getenv("PATH") ?: "/bin:/usr/bin";; at++) {
        int size = (int)strcspn(at, ":");
        snprintf(path, sizeof(path), "%.*s%s%s", size, at, size > 0 ? "/" : "", name);
        if (is_program(path))
            return true;
        if (*(at += size) == '\0')
            return false;
    }
}

bool hook_start(struct hook *hook, char **program, int timeout_ms)
{
    *hook = (struct hook){.program = program, .timeout_ms = timeout_ms ?: DEFAULT_TIMEOUT_MS};
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, no exit status would be seen */
    if (can_run(program[0]))
        return true;
    complain("--exec: there is no program '%s' to run%s", program[0],
             strchr(program[0], ' ') != NULL ? "; no shell is used, so give each argument apart"
                                             : "");
    return false;
}

void hook_add(struct hook *hook, const struct tb_event_info *event)
{
    if (hook->backlog.count == 0 && hook->not_before_ms < tb_steady_ms() + GATHER_MS)
        hook->not_before_ms = tb_steady_ms() + GATHER_MS;
    size_t dropped = backlog_add(&hook->backlog, event);
    if (dropped > 0)
        complain("%s is behind; dropped %s events that later ones supersede", hook->program[0],
                 phrase_count(dropped).text);
}

static void fail(struct hook *hook, const char *what)
{
    hook->retry_ms = hook->retry_ms == 0                  ? FIRST_RETRY_MS
                     : 2 * hook->retry_ms < LAST_RETRY_MS ? 2 * hook->retry_ms
                                                          : LAST_RETRY_MS;
    hook->not_before_ms = tb_steady_ms() + hook->retry_ms;
    complain("%s %s; its %s events are kept for another run", hook->program[0], what,
             phrase_count(hook->backlog.count).text);
    backlog_settle(&hook->backlog, false);
}

/* In a group of its own, out of reach of Ctrl-C, and so that a timeout ends its children too. */
static int spawn(struct hook *hook, int input)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
    int failure =
        posix_spawnp(&hook->pid, hook->program[0], &actions, &attributes, hook->program, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return failure;
}

/* Its input is a file and not a pipe, so a program that reads slowly, or not at all, blocks nobody.
 */
static void run(struct hook *hook)
{
    int fd = memfd_create("treebeat-events", MFD_CLOEXEC);
    FILE *input = fd >= 0 ? fdopen(fd, "w+") : NULL;
    if (input != NULL)
        backlog_hand_over(&hook->backlog, input);
    int failure = input == NULL || fflush(input) != 0 || lseek(fd, 0, SEEK_SET) != 0
                      ? errno
                      : spawn(hook, fd);
    if (input != NULL)
        fclose(input);
    hook->started_ms = tb_steady_ms();
    hook->not_before_ms = hook->started_ms + GAP_MS;
    hook->called_slow = hook->killed = false;
    if (failure != 0) {
        hook->pid = 0;
        fail(hook, phrase("cannot be run: %s", strerror(failure)).text);
    }
}

static void reap(struct hook *hook, int status)
{
    hook->pid = 0;
    if (WIFEXITED(status) && WEXITSTATUS(status) == 0) {
        hook->retry_ms = 0;
        backlog_settle(&hook->backlog, true);
    } else if (hook->killed) {
        fail(hook, phrase("was killed after its --timeout of %s",
                          phrase_duration(hook->timeout_ms * 1000ULL).text)
                       .text);
    } else {
        fail(hook, WIFEXITED(status) ? phrase("failed with status %d", WEXITSTATUS(status)).text
                                     : phrase("died of signal %d", WTERMSIG(status)).text);
    }
}

static void attend(struct hook *hook)
{
    int status;
    int64_t running_ms = tb_steady_ms() - hook->started_ms;
    if (waitpid(hook->pid, &status, WNOHANG) == hook->pid) {
        reap(hook, status);
    } else if (running_ms >= hook->timeout_ms && !hook->killed) {
        kill(-hook->pid, SIGKILL);
        hook->killed = true;
    } else if (running_ms >= SLOW_MS && !hook->called_slow) {
        complain("%s is slow: it has run for %d s, and later events wait for it", hook->program[0],
                 SLOW_MS / 1000);
        hook->called_slow = true;
    }
}

bool hook_step(struct hook *hook)
{
    if (hook->pid != 0)
        attend(hook);
    if (hook->pid == 0 && hook->backlog.count > 0 && tb_steady_ms() >= hook->not_before_ms)
        run(hook);
    return hook->backlog.count > 0;
}

static void await_end(struct hook *hook)
{
    for (; hook->pid != 0; poll(NULL, 0, GATHER_MS))
        attend(hook);
}

bool hook_finish(struct hook *hook)
{
    await_end(hook);
    if (hook->backlog.count > 0)
        run(hook);
    await_end(hook);
    size_t left = hook->backlog.count;
    if (left > 0)
        complain("%s never took %s events; --snapshot gives it the present state", hook->program[0],
                 phrase_count(left).text);
    backlog_release(&hook->backlog);
    return left == 0;
}
