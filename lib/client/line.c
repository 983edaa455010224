#include "client/line.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <time.h>

static void add_digits(struct tb_line *line, uint64_t number, unsigned at_least)
{
    char digits[20];
    unsigned count = 0;
    for (; number != 0 || count < at_least; number /= 10)
        digits[sizeof(digits) - ++count] = '0' + number % 10;
    tb_line_bytes(line, digits + sizeof(digits) - count, count);
}

void tb_line_number(struct tb_line *line, uint64_t number)
{
    add_digits(line, number, 1);
}

void tb_line_ip(struct tb_line *line, const struct tb_ip *ip)
{
    char text[INET6_ADDRSTRLEN];
    if (ip->version == 6)
        tb_line_add(line, inet_ntop(AF_INET6, ip->bytes, text, sizeof(text)));
    for (unsigned i = 0; ip->version == 4 && i < 4; i++) {
        tb_line_add(line, i == 0 ? "" : ".");
        tb_line_number(line, ip->bytes[i]);
    }
}

void tb_line_duration(struct tb_line *line, uint64_t duration_us)
{
    unsigned places = duration_us >= 1000000 ? 6 : duration_us >= 1000 ? 3 : 0;
    uint64_t unit_us = places == 6 ? 1000000 : places == 3 ? 1000 : 1;
    const char *unit = places == 6 ? "s" : places == 3 ? "ms" : "us";
    uint64_t fraction = duration_us % unit_us;
    tb_line_number(line, duration_us / unit_us);
    if (fraction != 0) {
        for (; fraction % 10 == 0; fraction /= 10)
            places--;
        tb_line_add(line, ".");
        add_digits(line, fraction, places);
    }
    tb_line_add(line, unit);
}

void tb_line_time(struct tb_line *line, uint64_t time_us)
{
    time_t seconds = time_us / 1000000;
    struct tm utc = {0};
    gmtime_r(&seconds, &utc);
    const int parts[] = {utc.tm_year + 1900, utc.tm_mon + 1, utc.tm_mday,
                         utc.tm_hour,        utc.tm_min,     utc.tm_sec};
    for (unsigned i = 0; i < 6; i++) {
        add_digits(line, parts[i], 2);
        tb_line_bytes(line, &"--T::."[i], 1);
    }
    add_digits(line, time_us % 1000000, 6);
    tb_line_add(line, "Z");
}

uint32_t tb_utf8_next(const char **text)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)(*text)++;
    if (bytes[0] < 0x80)
        return bytes[0];
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
        return TB_NOT_UTF8;
    unsigned more = bytes[0] >= 0xf0 ? 3 : bytes[0] >= 0xe0 ? 2 : 1;
    uint32_t code = bytes[0] & (0x3f >> more);
    for (unsigned i = 1; i <= more; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return TB_NOT_UTF8;
        code = code << 6 | (bytes[i] & 0x3f);
    }
    if (code < least[more] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
        return TB_NOT_UTF8;
    *text += more;
    return code;
}

/* C0 and C1 controls, line separators, and the marks that reorder text. */
static bool is_unsafe(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code <= 0x9f) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069) || code == TB_NOT_UTF8;
}

void tb_line_clean(struct tb_line *line, const char *text)
{
    while (*text != '\0') {
        const char *start = text;
        if (is_unsafe(tb_utf8_next(&text)))
            tb_line_add(line, "?");
        else
            tb_line_bytes(line, start, text - start);
    }
}

void tb_line_quoted(struct tb_line *line, const char *text)
{
    tb_line_add(line, "\"");
    while (*text != '\0') {
        const char *start = text;
        uint32_t code = tb_utf8_next(&text);
        if (is_unsafe(code)) {
            char escape[12];
            snprintf(escape, sizeof(escape), "\\u%04x", code == TB_NOT_UTF8 ? 0xfffd : code);
            tb_line_add(line, escape);
            continue;
        }
        if (code == '"' || code == '\\')
            tb_line_add(line, "\\");
        tb_line_bytes(line, start, text - start);
    }
    tb_line_add(line, "\"");
}

const char *tb_ip_text(const struct tb_ip *ip, char text[TB_IP_TEXT_MAX])
{
    struct tb_line line = tb_line_start(text, TB_IP_TEXT_MAX);
    tb_line_ip(&line, ip);
    return text;
}
