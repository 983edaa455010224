#include "wire/drop.h"

#define NAME(id, name) [TB_DROP_##id] = (name),

const char *tb_drop_name(enum tb_drop drop)
{
    static const char *const names[TB_DROP_COUNT] = {[TB_ACCEPT] = "accepted", TB_DROPS(NAME)};
    return names[drop];
}
