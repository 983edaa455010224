// Every ```yaml block of the manual is a configuration, a fragment of one, or a driver profile.
#include <fstream>
#include <set>

#include <glob.h>
#include <unistd.h>

#include "support.h"

extern "C" {
#include "config/profile.h"
}

namespace
{

bool has_section(const std::string &block, const std::string &name)
{
    return ("\n" + block).find("\n" + name + ":") != std::string::npos;
}

Outcome read_whole(const std::string &block)
{
    if (has_section(block, "ports"))
        return parse(block);
    if (!has_section(block, "keys"))
        return parse(block + PORTS + KEYS);
    if (block.find("name: lab") != std::string::npos)
        return parse(block + PORTS);
    return add(parse(on_base("")).valid(), block);
}

Outcome read_block(std::string block)
{
    // The files that examples name do not exist here.
    for (size_t at; (at = block.find("secret-file:")) != std::string::npos;)
        block.replace(at, block.find_first_of(",}\n", at) - at, "secret: x");
    std::string inventory = testing::TempDir() + "treebeat-inventory-" + std::to_string(getpid());
    if (size_t at = block.find("inventory:"); at != std::string::npos) {
        std::ofstream(inventory) << "name,label\na,16\n";
        block.replace(at, block.find_first_of(",}\n", at) - at, "inventory: " + inventory);
        Outcome outcome = read_whole(block);
        unlink(inventory.c_str());
        return outcome;
    }
    return read_whole(block);
}

std::string profile_mistake(const std::string &block)
{
    std::string path = testing::TempDir() + "treebeat-profile-" + std::to_string(getpid());
    std::ofstream(path) << block;
    tb_device_spec spec{"net_memif0"};
    tb_error error{};
    bool good = tb_profile_attach(&spec, path.c_str(), &error);
    tb_profile_free(&spec);
    unlink(path.c_str());
    return good ? "" : error.text;
}

unsigned check_page(const char *path)
{
    std::ifstream page(path);
    unsigned blocks = 0, number = 0;
    for (std::string line; std::getline(page, line);) {
        size_t indent = line.find_first_not_of(' ');
        unsigned start = ++number;
        if (indent == std::string::npos || line.substr(indent) != "```yaml")
            continue;
        std::string block;
        for (number++; std::getline(page, line) && line.find("```") != indent; number++)
            block += line.erase(0, indent) + "\n";
        EXPECT_EQ(has_section(block, "match") ? profile_mistake(block) : read_block(block).mistake,
                  "")
            << "in the block at " << path << ":" << start;
        blocks++;
    }
    return blocks;
}

TEST(Manual, HasOnlyValidExamples)
{
    glob_t pages;
    ASSERT_EQ(glob(TB_SOURCE_ROOT "/{README.md,docs/*.md}", GLOB_BRACE, nullptr, &pages), 0);
    unsigned blocks = 0;
    for (size_t i = 0; i < pages.gl_pathc; i++)
        blocks += check_page(pages.gl_pathv[i]);
    globfree(&pages);
    EXPECT_GE(blocks, 5U);
}

TEST(Manual, ExampleFileHasEveryKindOfEntry)
{
    Config config = load(TB_SOURCE_ROOT "/app/treebeatd/treebeat.example.yaml").valid();
    std::set<int> roles;
    for (uint32_t i = 0; i < config->entry_count; i++)
        roles.insert(config->entries[i]->role);
    EXPECT_EQ(roles.size(), 5U);
}

} // namespace
