#include "children.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <ftw.h>
#include <libgen.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/common.h"
#include "request.h"

#define START_WAIT_MS 60000 /* a NIC may have to load its firmware */
#define STOP_WAIT_MS 3000
#define RETRY_MS 20
#define LOG_TAIL_BYTES 2000
#define TMPDIR_MAX 60 /* the memif socket's path must fit 108 bytes */

bool scratch_make(struct phrase *dir, const char *purpose)
{
    /* The path goes into YAML and into DPDK's device arguments, so it has to be plain. */
    const char *base = getenv("TMPDIR");
    if (base == NULL || base[0] != '/' || strlen(base) > TMPDIR_MAX ||
        fnmatch("*[!A-Za-z0-9/._-]*", base, 0) == 0)
        base = "/tmp";
    struct phrase made = phrase("%s/treebeat-%s-XXXXXX", base, purpose);
    if (mkdtemp(made.text) == NULL) {
        complain("cannot make a directory in %s: %s", base, strerror(errno));
        return false;
    }
    *dir = made;
    return true;
}

bool scratch_close_file(FILE *file, const char *path)
{
    if (file != NULL && fclose(file) == 0)
        return true;
    complain("cannot write %s: %s", path, strerror(errno));
    return false;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void scratch_remove(const struct phrase *dir)
{
    if (dir->text[0] != '\0' && nftw(dir->text, remove_entry, 8, FTW_DEPTH | FTW_PHYS) != 0)
        complain("cannot remove %s: %s", dir->text, strerror(errno));
}

struct daemon child_named(const struct phrase *dir, const char *name)
{
    return (struct daemon){.name = name, .run_dir = phrase("%s/%s", dir->text, name)};
}

static struct phrase file_of(const struct daemon *daemon, const char *extension)
{
    return phrase("%s.%s", daemon->run_dir.text, extension);
}

struct phrase child_config_path(const struct daemon *daemon)
{
    return file_of(daemon, "yaml");
}

static void find_program(char program[PATH_MAX])
{
    static const char *const places[] = {"treebeatd", "../treebeatd/treebeatd",
                                         "../sbin/treebeatd"};
    char self[PATH_MAX] = "";
    const char *dir = readlink("/proc/self/exe", self, sizeof(self) - 1) > 0 ? dirname(self) : NULL;
    for (size_t i = 0; dir != NULL && i < TB_COUNT(places); i++) {
        if (snprintf(program, PATH_MAX, "%s/%s", dir, places[i]) < PATH_MAX &&
            access(program, X_OK) == 0)
            return;
    }
    snprintf(program, PATH_MAX, "treebeatd"); /* on PATH */
}

static _Noreturn void become_daemon(const char *program, const struct daemon *daemon, pid_t parent)
{
    /* Out of reach of Ctrl-C, so that we stop it in order; but it never outlives us. */
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    int log = open(file_of(daemon, "log").text, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (getppid() != parent || log < 0 || dup2(log, STDOUT_FILENO) < 0 ||
        dup2(log, STDERR_FILENO) < 0)
        _exit(STATUS_FAILED);
    unsetenv("NOTIFY_SOCKET");
    unsetenv("STATE_DIRECTORY");
    execlp(program, program, "-c", child_config_path(daemon).text, "--run-dir",
           daemon->run_dir.text, NULL);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", program, strerror(errno));
    _exit(STATUS_FAILED);
}

static void show_log(const struct daemon *daemon)
{
    char line[1024];
    FILE *log = fopen(file_of(daemon, "log").text, "re");
    if (log == NULL)
        return;
    bool partial = fseek(log, -LOG_TAIL_BYTES, SEEK_END) == 0;
    for (; fgets(line, sizeof(line), log) != NULL; partial = false) {
        if (!partial)
            complain("%s: %.*s", daemon->name, (int)strcspn(line, "\n"), line);
    }
    fclose(log);
}

static bool has_ended(struct daemon *daemon)
{
    if (daemon->pid == 0 || waitpid(daemon->pid, NULL, WNOHANG) == 0)
        return false;
    daemon->pid = 0;
    return true;
}

bool child_is_running(struct daemon *daemon)
{
    if (has_ended(daemon)) {
        show_log(daemon);
        complain("the treebeatd of the %s ended unexpectedly", daemon->name);
        return false;
    }
    if (interrupted())
        complain("interrupted");
    return !interrupted();
}

bool child_start(struct daemon *daemon)
{
    char program[PATH_MAX];
    find_program(program);
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, a child's id could be reused unseen */
    pid_t parent = getpid(), pid = fork();
    if (pid == 0)
        become_daemon(program, daemon, parent);
    if (pid < 0) {
        complain("cannot start treebeatd: %s", strerror(errno));
        return false;
    }
    daemon->pid = pid;
    for (int64_t end_ms = tb_timeout_end_ms(START_WAIT_MS); child_is_running(daemon);) {
        struct tb_problem problem;
        json_t *stats = request_simple(daemon->run_dir.text, "stats", 1000, &problem);
        if (stats != NULL) {
            json_decref(stats);
            return true;
        }
        if (tb_timeout_left_ms(end_ms) == 0) {
            show_log(daemon);
            complain("the treebeatd of the %s did not start in time", daemon->name);
            break;
        }
        poll(NULL, 0, RETRY_MS);
    }
    return false;
}

bool child_set(const struct daemon *daemon, const char *entry, const char *assignment)
{
    struct request request = {
        .run_dir = daemon->run_dir.text,
        .body = json_pack("{sssss[s]}", "command", "set", "name", entry, "assignments", assignment),
        .silence_ms = QUICK_ANSWER_MS,
    };
    json_t *result = request_run(&request);
    if (result == NULL) {
        complain("cannot change the %s: %s", daemon->name, request.problem.text);
        return false;
    }
    json_decref(result);
    return true;
}

json_t *child_stats(const struct daemon *daemon)
{
    struct tb_problem problem;
    return request_simple(daemon->run_dir.text, "stats", QUICK_ANSWER_MS, &problem);
}

void child_stop(struct daemon *daemon)
{
    if (daemon->pid == 0)
        return;
    kill(daemon->pid, SIGTERM);
    kill(daemon->pid, SIGCONT); /* in case we had stopped it */
    for (int64_t end_ms = tb_timeout_end_ms(STOP_WAIT_MS); !has_ended(daemon);) {
        if (tb_timeout_left_ms(end_ms) == 0)
            kill(daemon->pid, SIGKILL);
        poll(NULL, 0, RETRY_MS);
    }
}
