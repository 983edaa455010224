/* What drivers and the kernel announce of a device, on DPDK's threads, that ends its life. */
#include "port/internal.h"

static _Atomic(const char *) endings[RTE_MAX_ETHPORTS];

static int on_port_event(uint16_t port, enum rte_eth_event_type event, void *context, void *result)
{
    (void)context, (void)result;
    endings[port] = event == RTE_ETH_EVENT_INTR_RMV ? "was removed" : "was reset";
    return 0;
}

/* VFIO asks for the device back, and the kernel waits until it is closed. */
static void on_device_event(const char *name, enum rte_dev_event_type event, void *context)
{
    (void)context;
    uint16_t port;
    if (event == RTE_DEV_EVENT_REMOVE && rte_eth_dev_get_port_by_name(name, &port) == 0)
        endings[port] = "was removed";
}

void tb_events_listen(uint16_t port)
{
    static const enum rte_eth_event_type events[] = {
        RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV, RTE_ETH_EVENT_RECOVERY_FAILED};
    static bool listening;
    endings[port] = NULL;
    for (size_t i = 0; i < RTE_DIM(events); i++) /* a second time changes nothing */
        rte_eth_dev_callback_register(port, events[i], on_port_event, NULL);
    if (!listening)
        listening = rte_dev_event_callback_register(NULL, on_device_event, NULL) == 0;
}

const char *tb_events_ending(uint16_t port)
{
    return endings[port];
}
