#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include <jansson.h>

extern "C" {
#include "config/edit.h"
}

using Config = std::shared_ptr<tb_config>;
using Maker = std::function<tb_config *(tb_error *)>;
using Editor = std::function<tb_edit *(tb_config *, tb_error *)>;

// Remembers how a configuration was made, so that each edit can have a copy of its own.
struct Origin {
    Maker make;
    void operator()(tb_config *config) const { tb_config_free(config); }
};

inline void append_line(void *text, json_t *piece)
{
    char *line = json_dumps(piece, JSON_COMPACT);
    *static_cast<std::string *>(text) += std::string(line) + "\n";
    free(line);
    json_decref(piece);
}

inline std::string described(const tb_config *config)
{
    std::string text;
    tb_config_describe(config, append_line, &text);
    return text;
}

// One line each, so what a test appends to both starts on line 3.
constexpr const char *PORTS =
    "ports: {name: core0, device: eth1, addresses: [192.0.2.2/24, '2001:db8::2/64'],"
    " gateways: [192.0.2.1, '2001:db8::1']}\n";
constexpr const char *KEYS = "keys: {name: lab, id: 1, type: sha1, secret: hunter2}\n";

inline std::string on_base(const std::string &text)
{
    return std::string(PORTS) + KEYS + text;
}

// The outcome of a call that makes a configuration.
struct Outcome {
    Config config;
    std::string mistake;

    std::string changes; // of an edit, a line each

    explicit Outcome(const Maker &make)
    {
        tb_error error{};
        if (tb_config *made = make(&error)) {
            config.reset(made, Origin{make});
        } else {
            mistake = error.text;
            EXPECT_TRUE(error.usage) << mistake;
        }
    }

    Config valid() const
    {
        if (!config)
            throw std::runtime_error(mistake);
        return config;
    }
};

inline Outcome parse(const std::string &text)
{
    return Outcome([text](tb_error *error) {
        return tb_config_parse(text.data(), text.size(), "t.yaml", error);
    });
}

inline Outcome load(const std::string &path)
{
    return Outcome([path](tb_error *error) { return tb_config_load(path.c_str(), error); });
}

// Edits a copy. `base` has the edit too, but undone, which like a refusal must leave no trace.
inline Outcome edited(const Config &base, const Editor &editor)
{
    Outcome outcome([make = std::get_deleter<Origin>(base)->make, editor](tb_error *error) {
        tb_config *copy = make(error);
        tb_edit *edit = editor(copy, error);
        tb_edit_end(edit, true);
        if (edit == nullptr)
            tb_config_free(copy);
        return edit != nullptr ? copy : nullptr;
    });
    std::string before = described(base.get());
    tb_error error{};
    if (tb_edit *edit = editor(base.get(), &error)) {
        tb_edit_describe(edit, append_line, &outcome.changes);
        tb_edit_end(edit, false);
    }
    EXPECT_EQ(error.text, outcome.mistake);
    EXPECT_EQ(described(base.get()), before);
    return outcome;
}

inline Outcome add(const Config &base, const std::string &text)
{
    return edited(base, [text](tb_config *config, tb_error *error) {
        return tb_config_add(config, text.data(), text.size(), "more.yaml", error);
    });
}

inline Outcome set(const Config &base, const char *name,
                   const std::vector<const char *> &assignments)
{
    return edited(base, [=](tb_config *config, tb_error *error) {
        return tb_config_set(config, name, assignments.data(), assignments.size(), error);
    });
}

inline Outcome del(const Config &base, const char *name)
{
    return edited(base, [name](tb_config *config, tb_error *error) {
        return tb_config_delete(config, name, error);
    });
}

inline Outcome reload(const Config &base, const std::string &text)
{
    return edited(base, [text](tb_config *config, tb_error *error) {
        tb_config *next = tb_config_parse(text.data(), text.size(), "t.yaml", error);
        return next != nullptr ? tb_config_replace(config, next, error) : nullptr;
    });
}

inline const tb_entry &entry(const Config &config, const char *name)
{
    const tb_entry *found = tb_config_find(config.get(), name);
    if (found == nullptr)
        throw std::runtime_error(std::string("no entry ") + name);
    return *found;
}

inline std::string text_of(const tb_addr &address)
{
    char text[TB_ADDR_TEXT_MAX];
    return tb_addr_format(&address, text);
}

inline std::string secret_of(const tb_key &key)
{
    return {key.secret, key.secret + key.size};
}

inline testing::AssertionResult refused(const Outcome &outcome, const std::string &cause)
{
    if (outcome.config)
        return testing::AssertionFailure() << "accepted, instead of: " << cause;
    if (outcome.mistake.find(cause) == std::string::npos)
        return testing::AssertionFailure() << outcome.mistake << "\n  instead of: " << cause;
    return testing::AssertionSuccess();
}

inline testing::AssertionResult refused(const Outcome &outcome, unsigned line,
                                        const std::string &cause)
{
    if (!outcome.config && outcome.mistake.rfind("t.yaml:" + std::to_string(line) + ": ", 0) != 0)
        return testing::AssertionFailure() << outcome.mistake << "\n  is not at line " << line;
    return refused(outcome, cause);
}
