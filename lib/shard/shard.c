#include "shard/shard.h"

_Static_assert(sizeof(struct tb_hot) == TB_CACHE_LINE, "a repeated packet touches one line");
_Static_assert(sizeof(struct tb_slot) <= (size_t)3 * TB_CACHE_LINE, "a tail's memory is budgeted");
/* BFD packets have no Router Alert, which takes 8 bytes of the overhead. */
_Static_assert(TB_SENDER_FRAME_MAX >= TB_ENCAP_OVERHEAD - 8 + TB_CONTROL_MAX, "any packet fits");

bool tb_shard_init(struct tb_shard *shard, struct tb_shard_memory *memory, uint32_t capacity,
                   int node, uint64_t now_ns)
{
    shard->hot = tb_arena_reserve(&memory->hot, capacity * sizeof(*shard->hot), node);
    shard->slots = tb_arena_reserve(&memory->slots, capacity * sizeof(*shard->slots), node);
    shard->senders = tb_arena_reserve(&memory->senders, capacity * sizeof(*shard->senders), node);
    shard->unreported = tb_arena_reserve(&memory->unreported, capacity / 8 + 8, node);
    uint32_t blocks = capacity / TB_BLOCK_SLOTS + 1;
    shard->blocks = tb_arena_reserve(&memory->blocks, blocks * sizeof(*shard->blocks), node);
    return shard->hot && shard->slots && shard->senders && shard->blocks &&
           tb_wheel_init(&shard->watching, &memory->watching, blocks, node, now_ns) &&
           shard->unreported &&
           tb_wheel_init(&shard->detection, &memory->detection, capacity, node, now_ns) &&
           tb_wheel_init(&shard->sending, &memory->sending, capacity, node, now_ns);
}

void tb_shard_release(struct tb_shard_memory *memory)
{
    tb_arena_release(&memory->hot);
    tb_arena_release(&memory->slots);
    tb_arena_release(&memory->senders);
    tb_arena_release(&memory->blocks);
    tb_arena_release(&memory->unreported);
    tb_wheel_release(&memory->watching);
    tb_wheel_release(&memory->detection);
    tb_wheel_release(&memory->sending);
}

static bool back_element(struct tb_arena *arena, uint32_t index, size_t size)
{
    return tb_arena_back(arena, index * size, size);
}

bool tb_shard_back(struct tb_shard_memory *memory, uint32_t slot, bool sends)
{
    if (sends && !(back_element(&memory->senders, slot, sizeof(struct tb_sender)) &&
                   tb_wheel_back(&memory->sending, slot)))
        return false;
    return back_element(&memory->hot, slot, sizeof(struct tb_hot)) &&
           back_element(&memory->slots, slot, sizeof(struct tb_slot)) &&
           back_element(&memory->unreported, slot / 64, sizeof(uint64_t)) &&
           back_element(&memory->blocks, slot / TB_BLOCK_SLOTS, sizeof(struct tb_block)) &&
           tb_wheel_back(&memory->watching, slot / TB_BLOCK_SLOTS) &&
           tb_wheel_back(&memory->detection, slot);
}
