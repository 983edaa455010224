/* `doctor`: what is examined, and how a check reports. Checks only read. */
#pragma once

#include "doctor/sysfs.h"

#define PCI "/sys/bus/pci/devices"

enum verdict {
    VERDICT_OK,
    VERDICT_WARN, /* it will run, but slower or less punctually */
    VERDICT_FAIL, /* it will not run, or not keep time */
};

struct checkup {
    const char *devices[OPTION_LIST_MAX];
    unsigned cores[OPTION_LIST_MAX];
    unsigned device_count, core_count;
    bool daemon_has_hugepages;
    json_t *findings;
};

void report(struct checkup *checkup, const char *check, enum verdict verdict, const char *format,
            ...) PRINTF_LIKE(4);
/* Adds a shell command to those that mend the last finding. */
void prescribe(struct checkup *checkup, const char *format, ...) PRINTF_LIKE(2);
void prescribe_boot_arguments(struct checkup *checkup, const char *topic, const char *arguments);

/* The full PCI address that a device string names; empty for an interface or a vdev. */
struct phrase device_pci_address(const char *device);
/* -1 if it is not known. */
long core_node(unsigned core);

void check_hugepages(struct checkup *checkup);
void check_devices(struct checkup *checkup);
void check_cores(struct checkup *checkup);
void check_tsc(struct checkup *checkup);
