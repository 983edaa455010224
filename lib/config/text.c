#include "config/text.h"

#include <iconv.h>
#include <string.h>

/* YAML 1.2 §5.2: by byte-order mark, or by the zeros in a first character that is ASCII. */
static const char *wide_encoding(const uint8_t *b, size_t size)
{
    if (size < 2)
        return NULL;
    bool little = (b[0] == 0xff && b[1] == 0xfe) || (b[0] != 0 && b[1] == 0);
    if (size >= 4 && b[0] == 0 && b[1] == 0)
        return "UTF-32BE";
    if (little)
        return size >= 4 && b[2] == 0 && b[3] == 0 ? "UTF-32LE" : "UTF-16LE";
    return (b[0] == 0xfe && b[1] == 0xff) || b[0] == 0 ? "UTF-16BE" : NULL;
}

static bool convert(struct tb_reader *reader, const char *encoding, struct tb_text *text)
{
    size_t in_left = text->size, out_left = 3 * text->size + 4;
    char *in = (char *)text->bytes, *out = tb_allocate(reader, out_left, 1);
    text->bytes = text->converted = out;
    if (out == NULL)
        return false;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (converter == (iconv_t)-1)
        return tb_mistake(reader, 1, "this system cannot read %s; save the file as UTF-8",
                          encoding);
    iconv(converter, &in, &in_left, &out, &out_left);
    iconv_close(converter);
    text->size = out - text->converted;
    return in_left == 0 ||
           tb_mistake(reader, tb_text_line_at(text, text->size),
                      "the file starts as %s but is damaged here; save it as UTF-8", encoding);
}

bool tb_text_decode(struct tb_reader *reader, const char *bytes, size_t size, struct tb_text *text)
{
    *text = (struct tb_text){.bytes = size != 0 ? bytes : "", .size = size};
    if (size > TB_TEXT_SIZE_MAX)
        return tb_mistake(reader, 1, "the text is larger than %d MiB", TB_TEXT_SIZE_MAX >> 20);
    const char *encoding = wide_encoding((const uint8_t *)text->bytes, size);
    if (encoding != NULL && !convert(reader, encoding, text))
        return false;
    while (text->size >= 3 && memcmp(text->bytes, "\xef\xbb\xbf", 3) == 0) {
        text->bytes += 3;
        text->size -= 3;
    }
    return true;
}

/* The bytes in the character beyond ASCII at `at`; 0 if it is malformed. */
static size_t utf8_size(const uint8_t *at, size_t left)
{
    size_t size = at[0] < 0xc2 || at[0] > 0xf4 ? 0 : at[0] < 0xe0 ? 2 : at[0] < 0xf0 ? 3 : 4;
    if (size == 0 || size > left)
        return 0;
    for (size_t i = 1; i < size; i++)
        if ((at[i] & 0xc0) != 0x80)
            return 0;
    bool overlong = (at[0] == 0xe0 && at[1] < 0xa0) || (at[0] == 0xf0 && at[1] < 0x90);
    bool beyond = (at[0] == 0xed && at[1] >= 0xa0) || (at[0] == 0xf4 && at[1] >= 0x90);
    return overlong || beyond ? 0 : size;
}

bool tb_text_mend_legacy(struct tb_reader *reader, struct tb_text *text)
{
    const uint8_t *bytes = (const uint8_t *)text->bytes;
    size_t good = 0, bad = 0, first_bad = 0;
    for (size_t at = 0, size; at < text->size; at += size != 0 ? size : 1) {
        size = bytes[at] < 0x80 ? 1 : utf8_size(bytes + at, text->size - at);
        good += size > 1;
        first_bad = bad == 0 ? at : first_bad;
        bad += size == 0;
    }
    /* Now and then, two letters of a code page pass for one of UTF-8. */
    if (bad > good && text->converted == NULL)
        return convert(reader, "WINDOWS-1252", text);
    return bad == 0 || tb_mistake(reader, tb_text_line_at(text, first_bad),
                                  "the file is UTF-8 but for this line; save it as UTF-8");
}

static bool ends_line(const struct tb_text *text, size_t at)
{
    return text->bytes[at] == '\n' ||
           (text->bytes[at] == '\r' && (at + 1 == text->size || text->bytes[at + 1] != '\n'));
}

uint32_t tb_text_line_at(const struct tb_text *text, size_t offset)
{
    uint32_t line = 1;
    for (size_t at = 0; at < offset && at < text->size; at++)
        line += ends_line(text, at);
    return line;
}

bool tb_text_line_has(const struct tb_text *text, uint32_t line, const char *needle)
{
    size_t start = 0;
    for (; start < text->size && line > 1; start++)
        line -= ends_line(text, start);
    size_t end = start;
    while (end < text->size && !ends_line(text, end))
        end++;
    return memmem(text->bytes + start, end - start, needle, strlen(needle)) != NULL;
}
