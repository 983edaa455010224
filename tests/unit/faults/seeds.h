// How many seeds a simulation tries.
#pragma once

#include <cstdlib>
#include <string>

// TREEBEAT_SEEDS=1000 makes a long run.
inline unsigned seed_count(unsigned usual)
{
    const char *text = getenv("TREEBEAT_SEEDS");
    return text ? std::stoul(text) : usual;
}
