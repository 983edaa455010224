/* Picks the word that a misspelt one was probably meant to be. */
#pragma once

/* Starts as zero, but for `written`. */
struct tb_suggestion {
    const char *written;
    const char *best; /* NULL: nothing offered is near */
    unsigned distance;
    char all[360]; /* what was offered, with commas, as far as it fits */
};

void tb_suggestion_offer(struct tb_suggestion *suggestion, const char *word);
