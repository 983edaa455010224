/* Keeps DPDK's messages off standard error, and the first few of them for an error's text. */
#include "port/internal.h"

#include <ctype.h>
#include <pthread.h>
#include <rte_log.h>
#include <stdarg.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static char kept[320];
static size_t kept_size;
static bool echoing;

static ssize_t keep(void *cookie, const char *text, size_t size)
{
    (void)cookie;
    if (echoing && write(STDERR_FILENO, text, size) < 0)
        return 0;
    /* A driver may log from a worker, which must not wait. */
    if (pthread_mutex_trylock(&lock) != 0)
        return size;
    for (size_t i = 0; i < size && kept_size < sizeof(kept) - 1; i++)
        kept[kept_size++] = isprint((unsigned char)text[i]) ? text[i] : ' ';
    kept[kept_size] = '\0';
    pthread_mutex_unlock(&lock);
    return size;
}

void tb_log_capture(bool echo)
{
    static FILE *stream;
    if (!stream)
        stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = keep});
    if (stream)
        setvbuf(stream, NULL, _IONBF, 0);
    echoing = echo;
    rte_openlog_stream(stream);
}

void tb_log_clear(void)
{
    pthread_mutex_lock(&lock);
    kept_size = 0;
    kept[0] = '\0';
    pthread_mutex_unlock(&lock);
}

bool tb_log_mentions(const char *text)
{
    pthread_mutex_lock(&lock);
    bool found = strstr(kept, text) != NULL;
    pthread_mutex_unlock(&lock);
    return found;
}

bool tb_fail_dpdk(struct tb_error *error, const char *format, ...)
{
    char cause[sizeof(error->text)];
    va_list list;
    va_start(list, format);
    vsnprintf(cause, sizeof(cause), format, list);
    va_end(list);

    pthread_mutex_lock(&lock);
    int size = (int)kept_size;
    while (size > 0 && kept[size - 1] == ' ')
        size--;
    tb_fail(error, "%s%s%.*s%s", cause, size ? " (DPDK: " : "", size, kept, size ? ")" : "");
    pthread_mutex_unlock(&lock);
    return false;
}
