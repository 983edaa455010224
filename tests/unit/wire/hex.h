// Bytes written as text.
#pragma once

#include <cctype>
#include <cstdint>
#include <string>
#include <vector>

using Bytes = std::vector<uint8_t>;

// White space between bytes is ignored.
inline Bytes hex(const std::string &text)
{
    Bytes bytes;
    for (size_t i = 0; i < text.size(); i++)
        if (!isspace(text[i]))
            bytes.push_back(std::stoi(text.substr(i++, 2), nullptr, 16));
    return bytes;
}
