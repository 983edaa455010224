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
                                        "alarm",   "snapshot", "lost",  "path",
                                        "switch",  "detail",   "change"};
    return WORD(words, type);
}

const char *tb_path_status_word(unsigned status)
{
    static const char *const words[] = {"unheard", "up", "down", "admin-down"};
    return WORD(words, status);
}

const char *tb_why_word(unsigned why)
{
    static const char *const words[] = {
        [TB_WHY_NONE] = "",
        [TB_WHY_AUTH_MISSING] = "auth-missing",
        [TB_WHY_AUTH_UNEXPECTED] = "auth-unexpected",
        [TB_WHY_AUTH_UNKNOWN_KEY] = "auth-unknown-key",
        [TB_WHY_AUTH_FAILED] = "auth-failed",
        [TB_WHY_AUTH_SEQUENCE] = "auth-sequence",
        [TB_WHY_SOURCE_REFUSED] = "source-refused",
        [TB_WHY_NOT_ANNOUNCED] = "not-announced",
        [TB_WHY_INTERVAL_REFUSED] = "interval-refused",
        [TB_WHY_BAD_TTL] = "bad-ttl",
        [TB_WHY_NO_ROOM] = "no-room",
        [TB_WHY_WRONG_HEAD] = "wrong-head",
        [TB_WHY_NO_NEIGHBOR] = "no-neighbor",
        [TB_WHY_PING_REFUSED] = "ping-refused",
        [TB_WHY_PINGS_UNANSWERED] = "pings-unanswered",
    };
    return WORD(words, why);
}
