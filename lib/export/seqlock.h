/*
 * Sequence locks over records of 64-bit words, the first of which is the lock: odd while the one
 * writer is at work. Every word is accessed atomically and in order, which costs nothing on x86
 * and, unlike fences, is understood by ThreadSanitizer.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* These two round `size` up to whole words. */
static inline void tb_words_store(uint64_t *words, const void *source, size_t size)
{
    for (size_t i = 0; i * sizeof(uint64_t) < size; i++) {
        uint64_t word;
        memcpy(&word, (const char *)source + i * sizeof(word), sizeof(word));
        __atomic_store_n(&words[i], word, __ATOMIC_RELEASE);
    }
}

static inline void tb_words_load(const uint64_t *words, void *copy, size_t size)
{
    for (size_t i = 0; i * sizeof(uint64_t) < size; i++) {
        uint64_t word = __atomic_load_n(&words[i], __ATOMIC_ACQUIRE);
        memcpy((char *)copy + i * sizeof(word), &word, sizeof(word));
    }
}

/* Copies all but the first word of `source`, and leaves the lock at `version`, which is even. */
static inline void tb_seqlock_write(uint64_t *record, uint64_t version, const void *source,
                                    size_t size)
{
    __atomic_store_n(record, version - 1, __ATOMIC_RELAXED);
    tb_words_store(record + 1, (const char *)source + sizeof(version), size - sizeof(version));
    __atomic_store_n(record, version, __ATOMIC_RELEASE);
}

static inline bool tb_seqlock_unchanged(const uint64_t *record, uint64_t version)
{
    return __atomic_load_n(record, __ATOMIC_ACQUIRE) == version;
}

/* One attempt at a copy, lock included. False if the writer was in the way. */
static inline bool tb_seqlock_read(const uint64_t *record, void *copy, size_t size)
{
    uint64_t version;
    tb_words_load(record, copy, size);
    memcpy(&version, copy, sizeof(version));
    return version % 2 == 0 && tb_seqlock_unchanged(record, version);
}
