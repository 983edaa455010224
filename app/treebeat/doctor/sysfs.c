#include "doctor/sysfs.h"

#include <ctype.h>
#include <dirent.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *root_dir = "";

/* Declares `path`: the root, then the caller's `format` and arguments. */
#define FORMAT_PATH(path, format)                                                                  \
    char path[2 * PATH_MAX];                                                                       \
    va_list args;                                                                                  \
    va_start(args, format);                                                                        \
    vsnprintf((path) + snprintf(path, PATH_MAX, "%.4000s", root_dir), PATH_MAX, format, args);     \
    va_end(args)

void sysfs_set_root(const char *root)
{
    root_dir = root != NULL ? root : "";
}

/* The first line that starts with `start`, for the caller to free; or NULL. */
static char *find_line(const char *path, const char *start)
{
    FILE *file = fopen(path, "re");
    if (file == NULL)
        return NULL;
    char *line = NULL;
    size_t size = 0;
    bool found = false;
    while (!found && getline(&line, &size, file) >= 0)
        found = strncmp(line, start, strlen(start)) == 0;
    fclose(file);
    if (!found) {
        free(line);
        return NULL;
    }
    line[strcspn(line, "\n")] = '\0';
    return line;
}

static struct phrase first_line(const char *path)
{
    char *line = find_line(path, "");
    struct phrase text = phrase("%s", line != NULL ? line : "");
    free(line);
    return text;
}

bool sysfs_exists(const char *format, ...)
{
    FORMAT_PATH(path, format);
    return access(path, F_OK) == 0;
}

struct phrase sysfs_text(const char *format, ...)
{
    FORMAT_PATH(path, format);
    return first_line(path);
}

long sysfs_number(const char *format, ...)
{
    FORMAT_PATH(path, format);
    struct phrase line = first_line(path);
    return line.text[0] == '\0' ? -1 : strtol(line.text, NULL, 0);
}

struct phrase sysfs_link(const char *format, ...)
{
    FORMAT_PATH(path, format);
    char target[PATH_MAX];
    ssize_t length = readlink(path, target, sizeof(target) - 1);
    target[length > 0 ? length : 0] = '\0';
    const char *slash = strrchr(target, '/');
    return phrase("%s", slash != NULL ? slash + 1 : target);
}

bool sysfs_lists_cpu(unsigned cpu, const char *format, ...)
{
    FORMAT_PATH(path, format);
    char *line = find_line(path, ""), *at = line;
    bool found = false;
    while (!found && at != NULL && isdigit((unsigned char)*at)) {
        unsigned long first = strtoul(at, &at, 10);
        unsigned long last = *at == '-' ? strtoul(at + 1, &at, 10) : first;
        found = cpu >= first && cpu <= last;
        at += *at == ',';
    }
    free(line);
    return found;
}

bool sysfs_has_word(const char *path, const char *start, const char *word)
{
    char full[2 * PATH_MAX];
    snprintf(full, sizeof(full), "%s%s", root_dir, path);
    char *line = find_line(full, start), *rest = line;
    bool found = false;
    while (!found && rest != NULL)
        found = strcmp(strsep(&rest, " \t"), word) == 0;
    free(line);
    return found;
}

void sysfs_list(struct sysfs_names *found, const char *prefix, const char *format, ...)
{
    FORMAT_PATH(path, format);
    struct dirent **entries = NULL;
    int count = scandir(path, &entries, NULL, versionsort);
    found->count = 0;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (name[0] != '.' && strncmp(name, prefix, strlen(prefix)) == 0 &&
            found->count < SYSFS_NAMES_MAX)
            snprintf(found->names[found->count++], sizeof(found->names[0]), "%.63s", name);
        free(entries[i]);
    }
    free(entries);
}
