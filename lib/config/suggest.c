#include "config/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "base/time.h"

#define WORD_MAX 64

static bool same(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes, and swaps of neighbours. */
static unsigned edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint8_t cost[WORD_MAX + 1][WORD_MAX + 1];
    for (size_t i = 0; i <= a_length; i++)
        for (size_t j = 0; j <= b_length; j++) {
            uint64_t least = i + j;
            if (i > 0 && j > 0)
                least = tb_min(tb_min(cost[i - 1][j], cost[i][j - 1]) + 1,
                               cost[i - 1][j - 1] + !same(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
                least = tb_min(least, cost[i - 2][j - 2] + 1);
            cost[i][j] = least;
        }
    return cost[a_length][b_length];
}

void tb_suggestion_offer(struct tb_suggestion *suggestion, const char *word)
{
    size_t used = strlen(suggestion->all);
    snprintf(suggestion->all + used, sizeof(suggestion->all) - used, "%s%s", used != 0 ? ", " : "",
             word);

    size_t written_length = strnlen(suggestion->written, WORD_MAX),
           length = strnlen(word, WORD_MAX);
    unsigned distance = edit_distance(suggestion->written, written_length, word, length);
    if (distance <= tb_max(1, tb_min(length / 3, 3)) &&
        (suggestion->best == NULL || distance < suggestion->distance)) {
        suggestion->best = word;
        suggestion->distance = distance;
    }
}
