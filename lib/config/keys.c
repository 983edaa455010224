/* The `keys` section, and an entry's choice from it. */
#include <stdio.h>
#include <stdlib.h>

#include "config/document.h"
#include "config/file.h"

#define SECRET_FILE_MAX 4096
#define KEY(member) TB_MEMBER(struct tb_named_key, member)

static const char *const types[] = {
    [TB_AUTH_SIMPLE] = "simple",
    [TB_AUTH_MD5] = "md5",
    [TB_AUTH_METICULOUS_MD5] = "meticulous-md5",
    [TB_AUTH_SHA1] = "sha1",
    [TB_AUTH_METICULOUS_SHA1] = "meticulous-sha1",
};

static bool store_secret(struct tb_reader *reader, uint32_t line, const void *bytes, size_t size,
                         struct tb_key *key)
{
    /* RFC 5880 §4.2-4.4. Without a type, the caller goes on to report that. */
    size_t most = key->type == 0 || key->type >= TB_AUTH_SHA1 ? TB_SECRET_MAX : 16;
    if (key->size != 0)
        return tb_mistake(reader, line, "give only one of secret, secret-hex and secret-file");
    if (size == 0 || size > most)
        return tb_mistake(reader, line, "must have 1 to %zu bytes for this type, and has %zu", most,
                          size);
    memcpy(key->secret, bytes, size);
    key->size = size;
    return true;
}

static bool read_secret(struct tb_reader *reader, const struct tb_field *field,
                        const struct tb_node *node, void *object)
{
    const char *text = tb_scalar(reader, node);
    return text != NULL &&
           store_secret(reader, node->line, text, strlen(text), tb_member(field, object));
}

static bool read_secret_hex(struct tb_reader *reader, const struct tb_field *field,
                            const struct tb_node *node, void *object)
{
    uint8_t bytes[TB_SCALAR_MAX / 2];
    size_t size;
    return tb_hex(reader, node, bytes, sizeof(bytes), &size) &&
           store_secret(reader, node->line, bytes, size, tb_member(field, object));
}

static bool read_secret_file(struct tb_reader *reader, const struct tb_field *field,
                             const struct tb_node *node, void *object)
{
    char *path, *bytes;
    size_t size;
    if (!tb_file_beside(reader, node, &path))
        return false;
    const char *problem = tb_file_read(path, SECRET_FILE_MAX, true, &bytes, &size);
    if (problem != NULL)
        tb_report_mistake(reader, node->line, "cannot read %.200s: %s", path, problem);
    free(path);
    if (problem != NULL)
        return false;

    size_t length = size;
    if (length > 0 && bytes[length - 1] == '\n')
        length -= length > 1 && bytes[length - 2] == '\r' ? 2 : 1;
    bool marked = size >= 3 && (memcmp(bytes, "\xef\xbb\xbf", 3) == 0 ||
                                (memcmp(bytes, "\xff\xfe", 2) == 0 && memchr(bytes, 0, size)));
    bool good = marked ? tb_mistake(reader, node->line,
                                    "the file starts with a byte-order mark; save it without one")
                       : store_secret(reader, node->line, bytes, length, tb_member(field, object));
    explicit_bzero(bytes, size);
    free(bytes);
    return good;
}

const struct tb_field tb_key_fields[] = {
    {"name", tb_read_text, KEY(name), .required = true},
    {"id", tb_read_number, KEY(key.id), .max = UINT8_MAX, .required = true},
    {"type", TB_WORDS(types), KEY(key.type), .required = true},
    {"secret", read_secret, KEY(key), .replaces = {"secret-hex", "secret-file"}, .secret = true},
    {"secret-hex", read_secret_hex, KEY(key), .replaces = {"secret", "secret-file"},
     .secret = true},
    {"secret-file", read_secret_file, KEY(key), .replaces = {"secret", "secret-hex"}},
    {0},
};

struct tb_named_key *tb_key_build(struct tb_reader *reader, const struct tb_mapping *mapping)
{
    struct tb_named_key *key = tb_allocate(reader, 1, sizeof(*key));
    if (key == NULL)
        return NULL;
    tb_reader_enter(reader, "key", key->name);
    if (tb_mapping_read(reader, mapping, key) &&
        (key->key.size != 0 ||
         tb_mistake(reader, mapping->line, "needs secret, secret-hex or secret-file")) &&
        (key->key.type == TB_AUTH_SIMPLE || tb_auth_can_digest() ||
         tb_mistake(reader, mapping->line, TB_AUTH_CPU_LACKS)))
        key->source = tb_mapping_save(reader, mapping);
    tb_reader_enter(reader, NULL, NULL);
    if (key->source != NULL)
        return key;
    tb_key_free(key);
    return NULL;
}

void tb_key_free(struct tb_named_key *key)
{
    if (key == NULL)
        return;
    free(key->source);
    free(key);
}

bool tb_read_keyring(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    const struct tb_roster *keys = &reader->document->items.keys;
    struct tb_keyring *ring = tb_member(field, object);
    if (tb_item_count(node) > TB_KEYRING_MAX)
        return tb_mistake(reader, node->line, "more than %d keys", TB_KEYRING_MAX);
    if (tb_item_count(node) == 0)
        tb_warn(reader, node->line,
                "has no value, so nothing is authenticated; name a key, or remove the line");
    struct tb_key_use *uses = tb_allocate(reader, tb_item_count(node), sizeof(*uses));
    if ((tb_held(object)->key_uses = uses) == NULL)
        return false;
    TB_EACH_ITEM (item, node) {
        const char *name = tb_scalar(reader, item);
        if (name == NULL)
            return false;
        struct tb_named_key *key = (struct tb_named_key *)tb_roster_find(keys, name);
        if (key == NULL)
            return tb_mistake(reader, item->line, "there is no key named %s",
                              tb_shown(reader, name));
        for (unsigned i = 0; i < ring->count; i++)
            if (ring->keys[i].id == key->key.id)
                return tb_mistake(reader, item->line, "\"%s\" and \"%s\" both have id %u",
                                  uses[i].key->name, key->name, key->key.id);
        uses[ring->count] = (struct tb_key_use){.entry = object, .key = key};
        ring->keys[ring->count++] = key->key;
    }
    return true;
}
