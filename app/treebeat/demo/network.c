#include "demo/network.h"

#define CORE_ROUTERS 40

static const char *const services[NETWORK_LSPS / NETWORK_LINKS / 2] = {"news", "sport", "film",
                                                                       "radio", "data"};

static unsigned service_of(unsigned lsp)
{
    return lsp / 2 / NETWORK_LINKS;
}

bool network_is_primary(unsigned lsp)
{
    return lsp % 2 == 0;
}

unsigned network_link_of(unsigned lsp)
{
    unsigned service = service_of(lsp), first = lsp / 2 + 173 * service;
    return (first + (network_is_primary(lsp) ? 0 : (service + 1) * (CORE_ROUTERS + 1))) %
           NETWORK_LINKS;
}

struct phrase network_lsp_name(unsigned lsp)
{
    return phrase("%s-%u%c", services[service_of(lsp)], lsp / 2 % NETWORK_LINKS + 1,
                  network_is_primary(lsp) ? 'a' : 'b');
}

struct phrase network_link_name(unsigned link)
{
    return phrase("pe%u-p%u", link / CORE_ROUTERS + 1, link % CORE_ROUTERS + 1);
}

void network_write_inventory(FILE *file)
{
    fputs("name,label,standby-for,service,via\n", file);
    for (unsigned lsp = 0; lsp < NETWORK_LSPS; lsp++) {
        unsigned link = network_link_of(lsp);
        fprintf(file, "%s,%u,%s,%s,pe%u %s p%u\n", network_lsp_name(lsp).text,
                NETWORK_FIRST_LABEL + lsp,
                network_is_primary(lsp) ? "" : network_lsp_name(lsp - 1).text,
                services[service_of(lsp)], link / CORE_ROUTERS + 1, network_link_name(link).text,
                link % CORE_ROUTERS + 1);
    }
}
