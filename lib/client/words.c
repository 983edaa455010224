#include "client/treebeat.h"
#include "wire/bytes.h"
#include "wire/control.h"

#define WORD(words, value) ((value) < TB_COUNT(words) ? (words)[value] : "unknown")

const char *tb_state_word(unsigned state)
{
    return tb_bfd_state_name(state);
}

const char *tb_type_word(unsigned type)
{
    static const char *const words[] = {"tail", "head", "client", "peer", "ingress", "egress"};
    return WORD(words, type);
}

const char *tb_diag_word(unsigned diag)
{
    return tb_bfd_diag_name(diag);
}

const char *tb_status_word(unsigned tail_status)
{
    static const char *const words[] = {"never-answered", "receiving", "lost-tree", "no-answer"};
    return WORD(words, tail_status);
}

const char *tb_event_word(unsigned type)
{
    static const char *const words[] = {"unknown", "created",  "state", "removed",
                                        "alarm",   "snapshot", "lost"};
    return WORD(words, type);
}
