#include "demo/lab.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <ftw.h>
#include <libgen.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/common.h"
#include "demo/network.h"
#include "request.h"

#define START_WAIT_MS 15000
#define STOP_WAIT_MS 3000
#define RETRY_MS 20
#define LOG_TAIL_BYTES 2000
#define INVENTORY "lsps.csv"
#define TMPDIR_MAX 60 /* the memif socket's path must fit 108 bytes */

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

static bool make_directory(struct lab *lab)
{
    /* The path goes into YAML and into DPDK's device arguments, so it has to be plain. */
    const char *base = getenv("TMPDIR");
    if (base == NULL || base[0] != '/' || strlen(base) > TMPDIR_MAX ||
        fnmatch("*[!A-Za-z0-9/._-]*", base, 0) == 0)
        base = "/tmp";
    struct phrase dir = phrase("%s/treebeat-demo-XXXXXX", base);
    if (mkdtemp(dir.text) == NULL) {
        complain("cannot make a directory in %s: %s", base, strerror(errno));
        return false;
    }
    lab->dir = dir;
    return true;
}

/* The last CPU allowed, or the one before it if `back` and there are two. */
static int pick_cpu(bool back)
{
    cpu_set_t allowed;
    int last = 0, before = -1;
    CPU_ZERO(&allowed);
    sched_getaffinity(0, sizeof(allowed), &allowed);
    for (int cpu = 0, seen = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &allowed)) {
            before = seen++ > 0 ? last : -1;
            last = cpu;
        }
    }
    return back && before >= 0 ? before : last;
}

static struct phrase file_of(const struct daemon *daemon, const char *extension)
{
    return phrase("%s.%s", daemon->run_dir.text, extension);
}

static bool close_file(FILE *file, const char *path)
{
    if (file != NULL && fclose(file) == 0)
        return true;
    complain("cannot write %s: %s", path, strerror(errno));
    return false;
}

static bool write_inventory(const struct lab *lab)
{
    struct phrase path = phrase("%s/" INVENTORY, lab->dir.text);
    FILE *file = fopen(path.text, "we");
    if (file != NULL)
        network_write_inventory(file);
    return close_file(file, path.text);
}

static bool write_config(const struct lab *lab, const struct daemon *daemon, unsigned multiplier)
{
    bool heads = daemon == &lab->heads;
    struct phrase path = file_of(daemon, "yaml");
    FILE *file = fopen(path.text, "we");
    if (file != NULL) {
        fprintf(file,
                "dataplane: {cores: [%d]}\n"
                "ports:\n"
                "  - name: link\n"
                "    device: \"net_memif0,role=%s,socket=%s/memif.sock,socket-abstract=no\"\n"
                "    addresses: [192.0.2.%d/24]\n"
                "%s:\n"
                "  - name: " LAB_ENTRY "\n"
                "    port: link\n"
                "    inventory: " INVENTORY "\n",
                pick_cpu(heads), heads ? "client" : "server", lab->dir.text, heads ? 1 : 2,
                daemon->name);
        if (heads)
            fprintf(file, "    interval: %dus\n    multiplier: %u\n", LAB_INTERVAL_US, multiplier);
        else /* soon, since a standby may be heard before its primary */
            fputs("    revert: 100ms\n", file);
    }
    return close_file(file, path.text);
}

static _Noreturn void become_daemon(const struct lab *lab, const struct daemon *daemon,
                                    pid_t parent)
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
    execlp(lab->program, lab->program, "-c", file_of(daemon, "yaml").text, "--run-dir",
           daemon->run_dir.text, NULL);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", lab->program, strerror(errno));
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

bool lab_is_running(struct lab *lab)
{
    struct daemon *ended = has_ended(&lab->tails)   ? &lab->tails
                           : has_ended(&lab->heads) ? &lab->heads
                                                    : NULL;
    if (ended != NULL) {
        show_log(ended);
        complain("the treebeatd of the %s ended unexpectedly", ended->name);
    } else if (interrupted()) {
        complain("interrupted");
    }
    return ended == NULL && !interrupted();
}

static bool start_daemon(struct lab *lab, struct daemon *daemon, const char *name,
                         unsigned multiplier)
{
    *daemon = (struct daemon){.name = name, .run_dir = phrase("%s/%s", lab->dir.text, name)};
    if (!write_config(lab, daemon, multiplier))
        return false;
    pid_t parent = getpid(), pid = fork();
    if (pid == 0)
        become_daemon(lab, daemon, parent);
    if (pid < 0) {
        complain("cannot start treebeatd: %s", strerror(errno));
        return false;
    }
    daemon->pid = pid;
    for (int64_t end_ms = tb_timeout_end_ms(START_WAIT_MS); lab_is_running(lab);) {
        struct tb_problem problem;
        json_t *stats = request_simple(daemon->run_dir.text, "stats", 1000, &problem);
        if (stats != NULL) {
            json_decref(stats);
            return true;
        }
        if (tb_timeout_left_ms(end_ms) == 0) {
            show_log(daemon);
            complain("the treebeatd of the %s did not start in time", name);
            break;
        }
        poll(NULL, 0, RETRY_MS);
    }
    return false;
}

bool lab_start(struct lab *lab, unsigned multiplier)
{
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, a child's id could be reused unseen */
    find_program(lab->program);
    /* The tails come first: a memif client needs its server. */
    return make_directory(lab) && write_inventory(lab) &&
           start_daemon(lab, &lab->tails, "tails", multiplier) &&
           start_daemon(lab, &lab->heads, "heads", multiplier);
}

bool lab_set(struct lab *lab, const char *assignment)
{
    struct request request = {
        .run_dir = lab->heads.run_dir.text,
        .body =
            json_pack("{sssss[s]}", "command", "set", "name", LAB_ENTRY, "assignments", assignment),
        .silence_ms = QUICK_ANSWER_MS,
    };
    json_t *result = request_run(&request);
    if (result == NULL) {
        complain("cannot change the heads: %s", request.problem.text);
        return false;
    }
    json_decref(result);
    return true;
}

json_t *lab_stats(const struct daemon *daemon)
{
    struct tb_problem problem;
    return request_simple(daemon->run_dir.text, "stats", QUICK_ANSWER_MS, &problem);
}

uint64_t lab_longest_stall_us(const struct daemon *daemon)
{
    json_t *stats = lab_stats(daemon);
    uint64_t stall_us =
        member_number(json_array_get(json_object_get(stats, "workers"), 0), "longest_stall_us");
    json_decref(stats);
    return stall_us;
}

static void stop_daemon(struct daemon *daemon)
{
    if (daemon->pid == 0)
        return;
    kill(daemon->pid, SIGTERM);
    for (int64_t end_ms = tb_timeout_end_ms(STOP_WAIT_MS); !has_ended(daemon);) {
        if (tb_timeout_left_ms(end_ms) == 0)
            kill(daemon->pid, SIGKILL);
        poll(NULL, 0, RETRY_MS);
    }
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void lab_stop(struct lab *lab)
{
    stop_daemon(&lab->heads);
    stop_daemon(&lab->tails);
    if (lab->dir.text[0] != '\0' && nftw(lab->dir.text, remove_entry, 8, FTW_DEPTH | FTW_PHYS) != 0)
        complain("cannot remove %s: %s", lab->dir.text, strerror(errno));
}
