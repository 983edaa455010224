#include <stdlib.h>

#include "base/time.h"
#include "frame.h"
#include "link.h"
#include "memory.h"

struct virtual_link {
    struct gen_link link;
    uint64_t now_ns;
    uint8_t buffers[TB_BURST][GEN_FRAME_MAX];
};

static uint64_t now_ns(struct gen_link *link)
{
    return ((struct virtual_link *)link)->now_ns;
}

static void sleep_until(struct gen_link *link, uint64_t ns)
{
    ((struct virtual_link *)link)->now_ns = tb_max(now_ns(link), ns);
}

static void receive(struct gen_link *link, unsigned queue, struct tb_burst *burst)
{
    (void)link, (void)queue;
    burst->count = 0;
    burst->drained = true;
}

static unsigned reserve(struct gen_link *link, unsigned queue, uint8_t **buffers, unsigned count)
{
    (void)queue;
    for (unsigned i = 0; i < count; i++)
        buffers[i] = ((struct virtual_link *)link)->buffers[i];
    return count;
}

static unsigned offer(struct gen_link *link, unsigned queue, unsigned count, unsigned size)
{
    (void)link, (void)queue, (void)size;
    return count;
}

static void close_link(struct gen_link *link)
{
    free(link);
}

struct gen_link *gen_link_virtual(void)
{
    struct virtual_link *self = gen_alloc(1, sizeof(*self));
    self->now_ns = TB_SECOND;
    /* The epoch is fixed, so that the same options give the same capture. */
    self->link = (struct gen_link){now_ns,
                                   sleep_until,
                                   receive,
                                   reserve,
                                   offer,
                                   close_link,
                                   .mac = {{2, 0, 0, 0, 0, 1}},
                                   .epoch_ns = 999999999 * TB_SECOND};
    return &self->link;
}
