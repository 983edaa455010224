/* DPDK's quiescent-state RCU, with the C11 atomics that TSan can follow. */
#pragma once

#define RTE_USE_C11_MEM_MODEL 1
#include <rte_rcu_qsbr.h>
