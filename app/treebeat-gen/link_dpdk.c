#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_log.h>
#include <rte_mbuf.h>

#include "clock.h"
#include "link.h"
#include "memory.h"
#include "wire/bytes.h"

#define DESCRIPTORS 4096
#define POOL_CACHE 256
#define LINK_WAIT_NS (20 * TB_SECOND)
#define MEMORY_BASE_MB 64
#define MEMORY_PER_QUEUE_MB 24

struct dpdk_link {
    struct gen_link link;
    uint16_t port;
    bool started;
    struct rte_mempool *pool;
    struct rte_mbuf *received[TB_BURST], *lent[TB_BURST];
    unsigned received_count, lent_count, sent_count;
};

static uint64_t now_ns(struct gen_link *link)
{
    (void)link;
    return gen_clock_ns(CLOCK_MONOTONIC);
}

static void sleep_until(struct gen_link *link, uint64_t ns)
{
    (void)link;
    struct timespec until = {(time_t)(ns / TB_SECOND), (long)(ns % TB_SECOND)};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

static unsigned receive(struct gen_link *link, unsigned queue, struct tb_frame *frames)
{
    struct dpdk_link *self = (struct dpdk_link *)link;
    rte_pktmbuf_free_bulk(self->received, self->received_count);
    self->received_count = rte_eth_rx_burst(self->port, queue, self->received, TB_BURST);
    for (unsigned i = 0; i < self->received_count; i++) {
        const struct rte_mbuf *mbuf = self->received[i];
        frames[i] = (struct tb_frame){rte_pktmbuf_mtod(mbuf, const uint8_t *), mbuf->data_len, 0};
    }
    return self->received_count;
}

static bool reserve(struct gen_link *link, uint8_t **buffers, unsigned count, unsigned size)
{
    struct dpdk_link *self = (struct dpdk_link *)link;
    rte_pktmbuf_free_bulk(self->lent + self->sent_count, self->lent_count - self->sent_count);
    self->lent_count = self->sent_count = 0;
    if (rte_pktmbuf_alloc_bulk(self->pool, self->lent, count) != 0)
        return false;
    self->lent_count = count;
    for (unsigned i = 0; i < count; i++) {
        self->lent[i]->pkt_len = self->lent[i]->data_len = size;
        buffers[i] = rte_pktmbuf_mtod(self->lent[i], uint8_t *);
    }
    return true;
}

static unsigned offer(struct gen_link *link, unsigned queue)
{
    struct dpdk_link *self = (struct dpdk_link *)link;
    self->sent_count += rte_eth_tx_burst(self->port, queue, self->lent + self->sent_count,
                                         self->lent_count - self->sent_count);
    return self->lent_count - self->sent_count;
}

static void close_link(struct gen_link *link)
{
    struct dpdk_link *self = (struct dpdk_link *)link;
    if (self->started) {
        rte_eth_dev_stop(self->port);
        rte_eth_dev_close(self->port);
    }
    rte_eal_cleanup();
    free(self);
}

static bool has_argument(int argc, char **argv, const char *const *prefixes)
{
    for (; *prefixes != NULL; prefixes++)
        for (int i = 1; i < argc; i++)
            if (strncmp(argv[i], *prefixes, strlen(*prefixes)) == 0)
                return true;
    return false;
}

static bool has_hugepages(unsigned megabytes)
{
    FILE *file = fopen("/proc/meminfo", "re");
    if (file == NULL)
        return false;
    unsigned long pages = 0, page_kb = 0;
    for (char line[128]; fgets(line, sizeof(line), file) != NULL;) {
        if (strncmp(line, "HugePages_Free:", 15) == 0)
            pages = strtoul(line + 15, NULL, 10);
        if (strncmp(line, "Hugepagesize:", 13) == 0)
            page_kb = strtoul(line + 13, NULL, 10);
    }
    fclose(file);
    return pages * page_kb / 1024 >= megabytes;
}

/* Adds what lets DPDK start anywhere, leave nothing behind and touch no device that is not named.
 */
static bool start_eal(int argc, char **argv, unsigned queues, struct tb_error *error)
{
    static const char *const about_pci[] = {"-a", "--allow", "-b", "--block", "--no-pci", NULL};
    static const char *const about_pages[] = {"--no-huge", "--huge", "--socket-mem", "--in-memory",
                                              NULL};
    static const char *const about_files[] = {"--file-prefix", "--in-memory", "--no-shconf",
                                              "--proc-type", NULL};
    static const char *const no_huge[] = {"--no-huge", NULL}, *const size[] = {"-m", NULL};
    static const char *const about_log[] = {"--log-level", NULL};
    unsigned megabytes = MEMORY_BASE_MB + queues * MEMORY_PER_QUEUE_MB;
    char megabytes_text[16];
    snprintf(megabytes_text, sizeof(megabytes_text), "%u", megabytes);

    char **all = gen_alloc(argc + 9, sizeof(*all));
    memcpy(all, argv, argc * sizeof(*all));
    int count = argc;
    if (!has_argument(argc, argv, about_pci))
        all[count++] = "--no-pci";
    if (!has_argument(argc, argv, about_pages) && !has_hugepages(megabytes))
        all[count++] = "--no-huge";
    bool huge = !has_argument(count, all, no_huge);
    if (!huge && !has_argument(argc, argv, size)) {
        all[count++] = "-m";
        all[count++] = megabytes_text;
    }
    if (!has_argument(argc, argv, about_files)) {
        all[count++] = huge ? "--in-memory" : "--no-shconf";
        all[count++] = "--no-telemetry";
    }
    if (!has_argument(argc, argv, about_log))
        all[count++] = "--log-level=*:error";
    rte_openlog_stream(stderr);
    int result = rte_eal_init(count, all);
    free(all);
    if (result < 0 && rte_errno == EINVAL)
        return tb_refuse(error, "DPDK refused the EAL arguments");
    return result >= 0 || tb_fail(error, "cannot start DPDK: %s", rte_strerror(rte_errno));
}

static int set_up_queues(struct dpdk_link *self, unsigned queues)
{
    struct rte_eth_conf conf = {0};
    uint16_t rx_size = DESCRIPTORS, tx_size = DESCRIPTORS;
    int node = rte_eth_dev_socket_id(self->port);
    int result = rte_eth_dev_configure(self->port, queues, queues, &conf);
    if (result == 0)
        result = rte_eth_dev_adjust_nb_rx_tx_desc(self->port, &rx_size, &tx_size);
    if (result != 0)
        return result;
    self->pool = rte_pktmbuf_pool_create("treebeat-gen", queues * (rx_size + tx_size) + 2048,
                                         POOL_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
    if (self->pool == NULL)
        return -rte_errno;
    for (unsigned i = 0; i < queues && result == 0; i++) {
        result = rte_eth_rx_queue_setup(self->port, i, rx_size, node, NULL, self->pool);
        if (result == 0)
            result = rte_eth_tx_queue_setup(self->port, i, tx_size, node, NULL);
    }
    return result;
}

static bool open_port(struct dpdk_link *self, const struct gen_options *options,
                      struct tb_error *error)
{
    struct rte_eth_dev_info info;
    if (!rte_eth_dev_is_valid_port(self->port) || rte_eth_dev_info_get(self->port, &info) != 0)
        return tb_refuse(error,
                         "there is no DPDK port %u; name one before `--`, as in -a PCI-ADDRESS or "
                         "--vdev net_af_packet0,iface=NAME",
                         self->port);
    unsigned most = RTE_MIN(info.max_rx_queues, info.max_tx_queues);
    if (options->queues > most)
        return tb_refuse(error, "--queues: port %u has at most %u", self->port, most);
    int result = set_up_queues(self, options->queues);
    if (result != 0)
        return tb_fail(error, "cannot set up port %u: %s", self->port, rte_strerror(-result));
    if (rte_eth_dev_start(self->port) != 0)
        return tb_fail(error, "cannot start port %u%s", self->port,
                       strstr(info.driver_name, "memif") ? "; is its memif server running?" : "");
    self->started = true;
    /* Tails listen to multicast, and --src-mac need not be the port's. Not all drivers filter. */
    if (options->role == GEN_TAILS || options->has_src_mac)
        rte_eth_promiscuous_enable(self->port);
    if (options->role != GEN_HEADS)
        rte_eth_allmulticast_enable(self->port);
    struct rte_ether_addr mac;
    if (rte_eth_macaddr_get(self->port, &mac) == 0)
        memcpy(self->link.mac.bytes, mac.addr_bytes, sizeof(self->link.mac.bytes));
    return true;
}

static bool await_link(struct dpdk_link *self, const volatile int *stop, struct tb_error *error)
{
    uint64_t until_ns = gen_clock_ns(CLOCK_MONOTONIC) + LINK_WAIT_NS;
    while (!*stop && gen_clock_ns(CLOCK_MONOTONIC) < until_ns) {
        struct rte_eth_link state;
        if (rte_eth_link_get_nowait(self->port, &state) == 0 && state.link_status)
            return true;
        usleep(5000);
    }
    return tb_fail(error, "the link of port %u did not come up", self->port);
}

struct gen_link *gen_link_dpdk(int argc, char **argv, const struct gen_options *options,
                               const volatile int *stop, struct tb_error *error)
{
    if (!start_eal(argc, argv, options->queues, error))
        return NULL;
    struct dpdk_link *self = gen_alloc(1, sizeof(*self));
    self->link =
        (struct gen_link){now_ns, sleep_until, receive, reserve, offer, .close = close_link};
    self->link.epoch_ns = gen_clock_ns(CLOCK_REALTIME) - gen_clock_ns(CLOCK_MONOTONIC);
    self->port = options->port;
    if (!open_port(self, options, error) || !await_link(self, stop, error)) {
        close_link(&self->link);
        return NULL;
    }
    prctl(PR_SET_TIMERSLACK, 1000); /* naps are tens of microseconds */
    return &self->link;
}
