/* Benchmarks of a worker without a driver. Each prints one JSON object; scripts/bench runs them. */
#include <stdlib.h>

#include "rig.h"

int main(int argc, char **argv)
{
    const char *name = argc > 1 ? argv[1] : "", *value = argc > 2 ? argv[2] : "";
    unsigned long sessions = strtoul(value, NULL, 10);
    if (strcmp(name, "cost") == 0 && sessions >= 1000 &&
        sessions <= TB_LABEL_COUNT - RIG_FIRST_LABEL)
        bench_cost(sessions);
    else if (strcmp(name, "auth") == 0 && (strcmp(value, "sha1") == 0 || strcmp(value, "md5") == 0))
        bench_auth(value);
    else if (strcmp(name, "sharing") == 0)
        bench_sharing();
    else
        bench_fail("usage: bench_worker cost SESSIONS (1000 to 1048560) | auth sha1|md5 | sharing");
    return 0;
}
