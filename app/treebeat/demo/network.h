/*
 * The demo's network. Each of 25 edge routers has a link to each of 40 core routers. An LSP crosses
 * one link, and is the primary or the standby of a pair whose other LSP shares nothing with it.
 */
#pragma once

#include "output.h"

#define NETWORK_FIRST_LABEL 1000
#define NETWORK_LSPS 10000
#define NETWORK_LINKS 1000

/* LSPs and links are numbered from 0. */
unsigned network_link_of(unsigned lsp);
bool network_is_primary(unsigned lsp);
struct phrase network_lsp_name(unsigned lsp);
struct phrase network_link_name(unsigned link);

void network_write_inventory(FILE *file);
