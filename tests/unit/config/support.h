#pragma once

#include <gtest/gtest.h>

#include <memory>
#include <stdexcept>
#include <string>

extern "C" {
#include "config/config.h"
}

using Config = std::shared_ptr<tb_config>;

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

    Outcome(tb_config *made, const tb_error &error)
    {
        if (made != nullptr) {
            config.reset(made, tb_config_free);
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
    tb_error error{};
    return {tb_config_parse(text.data(), text.size(), "t.yaml", &error), error};
}

inline Outcome load(const std::string &path)
{
    tb_error error{};
    return {tb_config_load(path.c_str(), &error), error};
}

inline Outcome add(const Config &base, const std::string &text)
{
    tb_error error{};
    return {tb_config_add(base.get(), text.data(), text.size(), "more.yaml", &error), error};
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
