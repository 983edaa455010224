/* Prometheus's text exposition format, version 0.0.4. */
#include <inttypes.h>
#include <stdio.h>

#include "metrics/private.h"

void tb_metric_declare(struct evbuffer *out, const struct tb_metric *metric)
{
    evbuffer_add_printf(out, "# HELP treebeat_%s %s\n# TYPE treebeat_%s %s\n", metric->name,
                        metric->help, metric->name, metric->type);
}

static void add(struct tb_metric_labels *labels, char c)
{
    if (labels->size < sizeof(labels->text))
        labels->text[labels->size++] = c;
}

void tb_metric_label(struct tb_metric_labels *labels, const char *name, const char *value)
{
    add(labels, labels->size == 0 ? '{' : ',');
    while (*name)
        add(labels, *name++);
    add(labels, '=');
    add(labels, '"');
    for (; *value; value++) {
        if (*value == '"' || *value == '\\' || *value == '\n')
            add(labels, '\\');
        add(labels, *value == '\n' ? 'n' : *value);
    }
    add(labels, '"');
}

void tb_metric_label_number(struct tb_metric_labels *labels, const char *name, uint64_t value)
{
    char text[24];
    snprintf(text, sizeof(text), "%" PRIu64, value);
    tb_metric_label(labels, name, text);
}

static bool is_time(const char *name)
{
    const char *unit = strstr(name, "_seconds");
    return unit && strcmp(unit, "_seconds_bucket") != 0 && strcmp(unit, "_seconds_count") != 0;
}

void tb_metric_put(struct evbuffer *out, const char *name, const struct tb_metric_labels *labels,
                   uint64_t value)
{
    int size = labels ? (int)labels->size : 0;
    const char *text = size ? labels->text : "", *close = size ? "}" : "";
    if (is_time(name))
        evbuffer_add_printf(out, "treebeat_%s%.*s%s %" PRIu64 ".%06" PRIu64 "\n", name, size, text,
                            close, value / 1000000, value % 1000000);
    else
        evbuffer_add_printf(out, "treebeat_%s%.*s%s %" PRIu64 "\n", name, size, text, close, value);
}
