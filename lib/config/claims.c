/* What two entries may not share. Only a conflict makes it look at the other entries. */
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "config/inventory.h"

#define WORD_BITS 64

static uint32_t new_line(const struct tb_reader *reader, const struct tb_entry *entry)
{
    return tb_held(entry)->serial > reader->old_serial ? tb_held(entry)->line : 0;
}

bool tb_clash(struct tb_reader *reader, const struct tb_entry *entry, const struct tb_entry *other,
              const char *what)
{
    bool swapped = new_line(reader, other) > new_line(reader, entry);
    const struct tb_entry *earlier = swapped ? entry : other, *later = swapped ? other : entry;
    char place[32] = "";
    if (new_line(reader, earlier) != 0)
        snprintf(place, sizeof(place), " on line %u", new_line(reader, earlier));
    tb_reader_enter(reader, tb_entry_kinds[later->role], later->name);
    return tb_mistake(reader, tb_held(later)->line, "%s %s \"%s\"%s", what,
                      tb_entry_kinds[earlier->role], earlier->name, place);
}

/* Discriminators */

/* Spans that overlap are equal. */
static int compare_spans(const void *left, const void *right)
{
    const struct tb_span *a = left, *b = right;
    return (a->first > b->last) - (a->last < b->first);
}

/* A tail's discriminators are its heads', and no claim. */
static void list_spans(const struct tb_entry *entry)
{
    struct tb_held_entry *held = tb_held(entry);
    size_t capacity = 0;
    bool listed = entry->inventory != NULL && entry->inventory->discriminators != NULL;
    if (held->spans != NULL || entry->role == TB_ROLE_TAIL)
        return;
    for (uint32_t i = 0; i < (listed ? entry->path_count : 1); i++) {
        uint32_t first = tb_entry_discriminator_at(entry, i),
                 last = listed ? first : first + (entry->path_count - 1);
        if (first == 0)
            continue;
        if (held->spans == NULL || held->spans[held->span_count - 1].last + 1 != first) {
            held->spans =
                tb_grow(held->spans, &capacity, held->span_count + 1, sizeof(*held->spans));
            held->spans[held->span_count++] = (struct tb_span){first, last, entry};
        }
        held->spans[held->span_count - 1].last = last;
    }
}

static void unclaim_spans(struct tb_claims *claims, const struct tb_entry *entry, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        tdelete(&tb_held(entry)->spans[i], &claims->discriminators, compare_spans);
}

static bool refuse_span(struct tb_reader *reader, const struct tb_span *span,
                        const struct tb_span *other)
{
    uint32_t number = tb_max(span->first, other->first);
    char what[64];
    snprintf(what, sizeof(what), "discriminators overlap: %u is also in", number);
    if (other->entry != span->entry)
        return tb_clash(reader, span->entry, other->entry, what);
    tb_reader_enter(reader, tb_entry_kinds[span->entry->role], span->entry->name);
    return tb_mistake(reader, tb_held(span->entry)->line,
                      "its inventory has discriminator %u twice", number);
}

static bool claim_discriminators(struct tb_reader *reader, const struct tb_entry *entry)
{
    struct tb_claims *claims = &reader->document->items.claims;
    list_spans(entry);
    for (uint32_t i = 0; i < tb_held(entry)->span_count; i++) {
        const struct tb_span *span = &tb_held(entry)->spans[i];
        const struct tb_span *const *node = tsearch(span, &claims->discriminators, compare_spans);
        const struct tb_span *found = node != NULL ? *node : NULL;
        if (found != span) {
            unclaim_spans(claims, entry, i);
            return found != NULL ? refuse_span(reader, span, found) : tb_out_of_memory(reader);
        }
    }
    return true;
}

/* Labels. The M bit tells a tail's packets from an egress's, so the two may share one. */

static uint32_t claimed_ranges(const struct tb_entry *entry)
{
    return entry->role == TB_ROLE_HEAD || tb_entry_is_php(entry) ? 0 : entry->labels.range_count;
}

static uint64_t **bitmap_of(struct tb_claims *claims, const struct tb_entry *entry)
{
    return &claims->labels[entry->port][entry->role == TB_ROLE_EGRESS];
}

static uint64_t bits_in_word(const struct tb_label_range *range, uint32_t word)
{
    uint64_t all = UINT64_MAX;
    return (word == range->first / WORD_BITS ? all << range->first % WORD_BITS : all) &
           (word == range->last / WORD_BITS ? all >> (WORD_BITS - 1 - range->last % WORD_BITS)
                                            : all);
}

static void flip_labels(struct tb_claims *claims, const struct tb_entry *entry)
{
    for (uint32_t i = 0; i < claimed_ranges(entry); i++) {
        const struct tb_label_range *range = &entry->labels.ranges[i];
        for (uint32_t word = range->first / WORD_BITS; word <= range->last / WORD_BITS; word++)
            (*bitmap_of(claims, entry))[word] ^= bits_in_word(range, word);
    }
}

static bool refuse_label(struct tb_reader *reader, const struct tb_entry *entry, uint32_t label)
{
    const struct tb_entry *const *other = reader->document->config.entries;
    while ((*other)->role != entry->role || (*other)->port != entry->port ||
           !tb_labels_contain(&(*other)->labels, label))
        other++;
    char what[64];
    snprintf(what, sizeof(what), "labels overlap: %u is also in", label);
    return tb_clash(reader, entry, *other, what);
}

static bool check_labels(struct tb_reader *reader, const struct tb_entry *entry)
{
    uint64_t **bitmap = bitmap_of(&reader->document->items.claims, entry);
    if (claimed_ranges(entry) != 0 && *bitmap == NULL &&
        (*bitmap = tb_allocate(reader, TB_LABEL_LAST / WORD_BITS + 1, sizeof(uint64_t))) == NULL)
        return false;
    for (uint32_t i = 0; i < claimed_ranges(entry); i++) {
        const struct tb_label_range *range = &entry->labels.ranges[i];
        for (uint32_t word = range->first / WORD_BITS; word <= range->last / WORD_BITS; word++) {
            uint64_t taken = (*bitmap)[word] & bits_in_word(range, word);
            if (taken != 0)
                return refuse_label(reader, entry, word * WORD_BITS + __builtin_ctzll(taken));
        }
    }
    return true;
}

/* Identities: a group, a peer, or the FEC that alone tells which egress a ping is for. */

struct identity {
    uint8_t role, port, type, bits, protocol;
    struct tb_addr address, local, sender;
    uint16_t tunnel_id, lsp_id;
    uint32_t id;
};
_Static_assert(sizeof(struct identity) == 64, "padding would take part in the comparison");

static uint32_t identity_count(const struct tb_entry *entry)
{
    if (entry->role == TB_ROLE_TAIL)
        return entry->group_count;
    /* An SR prefix of any protocol stands for both that there are. */
    if (tb_entry_is_php(entry) && entry->fec.type != TB_FEC_NONE)
        return entry->fec.protocol == 0 ? 2 : 1;
    return entry->role == TB_ROLE_PEER;
}

static struct identity identity_at(const struct tb_entry *entry, uint32_t index)
{
    const struct tb_fec *fec = &entry->fec;
    if (entry->role == TB_ROLE_EGRESS)
        return (struct identity){entry->role,
                                 entry->port,
                                 fec->type,
                                 fec->any_lsp_id ? UINT8_MAX : fec->bits,
                                 fec->protocol != 0 ? fec->protocol : index + 1,
                                 fec->address,
                                 fec->extended_id,
                                 fec->sender,
                                 fec->tunnel_id,
                                 fec->lsp_id,
                                 fec->id};
    struct identity identity = {.role = entry->role, .port = entry->port};
    identity.address = entry->role == TB_ROLE_TAIL ? entry->groups[index] : entry->address;
    if (entry->multihop)
        identity.local = entry->local_address;
    return identity;
}

static bool has_identity(const struct tb_entry *entry, const struct identity *wanted)
{
    for (uint32_t i = 0; i < identity_count(entry); i++) {
        struct identity identity = identity_at(entry, i);
        if (memcmp(&identity, wanted, sizeof(identity)) == 0)
            return true;
    }
    return false;
}

static bool refuse_identity(struct tb_reader *reader, const struct tb_entry *entry,
                            const struct identity *identity)
{
    const struct tb_entry *const *other = reader->document->config.entries;
    while (!has_identity(*other, identity))
        other++;
    char group[96], text[TB_ADDR_TEXT_MAX];
    snprintf(group, sizeof(group), "group %s is also in", tb_addr_format(&identity->address, text));
    return tb_clash(reader, entry, *other,
                    entry->role == TB_ROLE_TAIL   ? group
                    : entry->role == TB_ROLE_PEER ? "has the same port and address as"
                                                  : "has no label, and the same port and fec as");
}

static bool check_identities(struct tb_reader *reader, const struct tb_entry *entry)
{
    for (uint32_t i = 0; i < identity_count(entry); i++) {
        struct identity identity = identity_at(entry, i);
        if (tb_index_find(&reader->document->items.claims.identities, &identity, sizeof(identity)))
            return refuse_identity(reader, entry, &identity);
    }
    return true;
}

bool tb_claim(struct tb_reader *reader, const struct tb_entry *entry)
{
    struct tb_claims *claims = &reader->document->items.claims;
    if (!check_identities(reader, entry) || !check_labels(reader, entry) ||
        !claim_discriminators(reader, entry))
        return false;

    flip_labels(claims, entry);
    bool good = true;
    for (uint32_t i = 0; good && i < identity_count(entry); i++) {
        struct identity identity = identity_at(entry, i);
        good = tb_index_place(&claims->identities, &identity, sizeof(identity)) != NULL;
    }
    if (!good)
        tb_unclaim(claims, entry);
    return good || tb_out_of_memory(reader);
}

void tb_unclaim(struct tb_claims *claims, const struct tb_entry *entry)
{
    flip_labels(claims, entry);
    unclaim_spans(claims, entry, tb_held(entry)->span_count);
    for (uint32_t i = 0; i < identity_count(entry); i++) {
        struct identity identity = identity_at(entry, i);
        tb_index_remove(&claims->identities, &identity, sizeof(identity));
    }
}

static void leave_alone(void *entry)
{
    (void)entry;
}

void tb_claims_free(struct tb_claims *claims)
{
    for (unsigned port = 0; port < TB_PORTS_MAX; port++) {
        free(claims->labels[port][0]);
        free(claims->labels[port][1]);
    }
    tdestroy(claims->discriminators, leave_alone);
    tb_index_free(&claims->identities);
}
