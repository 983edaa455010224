/* How much memory DPDK needs, and where hugepages can be had. */
#pragma once

#include <sched.h>
#include <stddef.h>

#include "port/device.h"

#define TB_MIB ((size_t)1 << 20)

/* With `unnamed`, there is room for one more device, of any kind. */
size_t tb_memory_needed(const struct tb_eal_options *options, bool unnamed);
/* Whether there are that many, with some on each PCI device's node, where its driver allocates. */
bool tb_hugepages_available(const struct tb_eal_options *options, size_t size);
/*
 * DPDK's main lcore allocates on the node of its CPUs, and aborts if it cannot. Replaces `cpus`,
 * the caller's, if their node has too few hugepages. False if no node that we may run on has
 * enough.
 */
bool tb_hugepages_choose_cpus(cpu_set_t *cpus);
