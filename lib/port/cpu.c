/* Refuses a CPU that cannot run DPDK, before the constructors of its libraries die on it. */
#include <cpuid.h>
#include <unistd.h>

/* The rest of the program is compiled for the very instructions that may be missing. */
__attribute__((target("arch=x86-64"), no_sanitize("address", "thread"))) static void check_cpu(void)
{
    static const char message[] =
        "treebeat: this CPU lacks SSSE3, SSE4.2 or POPCNT, which DPDK needs; in a virtual machine, "
        "choose the host's CPU model, or x86-64-v2 or later\n";
    const unsigned wanted = bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT;
    unsigned eax, ebx, ecx, edx;
    __cpuid(1, eax, ebx, ecx, edx);
    if ((ecx & wanted) == wanted)
        return;
    __attribute__((unused)) ssize_t written = write(STDERR_FILENO, message, sizeof(message) - 1);
    _exit(1);
}

/* Nothing refers to it, so meson.build names it to the linker. */
__attribute__((section(".preinit_array"))) void (*tb_cpu_check)(void) = check_cpu;
