#include "survey.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "capture_file.h"
#include "wire/vlan.h"

static json_t *member(json_t *object, const char *key)
{
    if (!json_object_get(object, key))
        json_object_set_new(object, key, json_object());
    return json_object_get(object, key);
}

/* `found` is a set of sets: VLAN (as 11 or 100.200), then "labels" or "groups", then path. */
static void note_path(json_t *found, const struct capture_file *file)
{
    struct tb_packet packet;
    struct tb_vlan_tags tags = {0};
    char vlan[16], path[TB_ADDR_TEXT_MAX];
    if (tb_packet_parse(file->frame, file->size, TB_PARSE_PARTIAL_CHECKSUM, &packet) != TB_ACCEPT ||
        packet.kind != TB_PACKET_CONTROL || !(packet.control.flags & TB_FLAG_MULTIPOINT))
        return;
    if (packet.label_count > 0)
        snprintf(path, sizeof(path), "%u", packet.labels[0]);
    else if (packet.stack_depth == 0 && tb_addr_is_multicast(&packet.dst))
        tb_addr_format(&packet.dst, path);
    else
        return;
    tb_vlan_read(file->frame, file->size, &tags);
    if (tags.ids[1] != 0)
        snprintf(vlan, sizeof(vlan), "%u.%u", tags.ids[0], tags.ids[1]);
    else
        snprintf(vlan, sizeof(vlan), "%u", tags.ids[0]);
    if (tags.ids[0] != TB_VLAN_ID_MASK && tags.ids[1] != TB_VLAN_ID_MASK) /* reserved */
        json_object_set_new(member(member(found, vlan), packet.label_count ? "labels" : "groups"),
                            path, json_true());
}

static void write_entry(FILE *out, const char *vlan, const char *kind, json_t *paths)
{
    bool tagged = strcmp(vlan, "0") != 0;
    const char *path;
    json_t *unused;
    fprintf(out, "- {name: %s%s%s, port: replay%s%s, max-heads: %u, %s: [", kind, tagged ? "." : "",
            tagged ? vlan : "", tagged ? "." : "", tagged ? vlan : "", TB_HEADS_ON_PATH_MAX, kind);
    json_object_foreach (paths, path, unused)
        fprintf(out, kind[0] == 'g' ? "\"%s\", " : "%s, ", path);
    fputs("]}\n", out);
}

static void write_config(FILE *out, json_t *found)
{
    const char *vlan, *kind;
    json_t *kinds, *paths;
    fputs("dataplane: {creation-rate: 10000000}\nports:\n- {name: replay, device: replay}\n", out);
    json_object_foreach (found, vlan, kinds) {
        int outer = (int)strcspn(vlan, ".");
        if (strcmp(vlan, "0") != 0)
            fprintf(out, "- {name: replay.%s, device: replay, vlan: [%.*s, %s]}\n", vlan, outer,
                    vlan, vlan[outer] ? vlan + outer + 1 : "");
    }
    fputs("tails:\n", out);
    json_object_foreach (found, vlan, kinds) {
        json_object_foreach (kinds, kind, paths)
            write_entry(out, vlan, kind, paths);
    }
}

struct tb_config *survey_capture(const char *path, struct tb_error *error)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && S_ISFIFO(status.st_mode))) {
        tb_refuse(error, "without -c the capture is read twice, so it cannot be a pipe");
        return NULL;
    }
    struct capture_file *file = capture_open(path, error);
    if (!file)
        return NULL;
    /* Damage is reported by the replay itself, after the events before it. */
    json_t *found = json_object();
    while (capture_next(file, error) > 0)
        note_path(found, file);
    capture_close(file);

    char *text = NULL;
    size_t size = 0;
    struct tb_config *config = NULL;
    FILE *out = open_memstream(&text, &size);
    if (out)
        write_config(out, found);
    if (out && fclose(out) == 0)
        config = tb_config_parse(text, size, "the paths in the capture", error);
    else
        tb_fail(error, "out of memory");
    free(text);
    json_decref(found);
    return config;
}
