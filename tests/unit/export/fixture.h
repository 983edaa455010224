// A real writer in a temporary run directory.
#pragma once

#include <ftw.h>
#include <gtest/gtest.h>

#include <string>

extern "C" {
#include "bfd/bfd.h"
#include "client/treebeat.h"
#include "export/writer.h"
}

inline tb_addr address(const char *text)
{
    tb_addr addr{};
    EXPECT_TRUE(tb_addr_parse(text, &addr));
    return addr;
}

inline tb_row tail_row(uint32_t label, uint8_t state = TB_UP)
{
    tb_row row{};
    row.role = TB_ROLE_TAIL;
    row.label = label;
    row.state = state;
    row.remote_state = TB_UP;
    row.peer = address("198.51.100.1");
    row.detection_time_us = 30000;
    return row;
}

class WithExport : public testing::Test
{
  protected:
    std::string dir = "/tmp/treebeat-test-XXXXXX";
    tb_export *shared = nullptr;

    void SetUp() override { ASSERT_NE(mkdtemp(dir.data()), nullptr); }

    void TearDown() override
    {
        stop_writer();
        nftw(
            dir.c_str(),
            [](const char *path, const struct stat *, int, FTW *) { return remove(path); }, 8,
            FTW_DEPTH | FTW_PHYS);
    }

    void start_writer(uint32_t events = 64, uint32_t rows = 100000)
    {
        tb_error error{};
        shared = tb_export_create(dir.c_str(), {rows, 16, events}, &error);
        ASSERT_NE(shared, nullptr) << error.text;
        tb_export_set_name(shared, 0, "tv");
        tb_export_set_port(shared, 0, "core0");
    }

    void stop_writer()
    {
        tb_export_destroy(shared);
        shared = nullptr;
    }

    void create(uint32_t id, const tb_row &row) { tb_export_created(shared, id, &row, 1); }

    void change(uint32_t id, uint8_t state)
    {
        tb_row row;
        tb_export_get(shared, id, &row);
        uint8_t from = row.state;
        row.state = state;
        tb_export_changed(shared, id, &row, from, 2);
    }

    void remove_row(uint32_t id)
    {
        tb_row row;
        tb_export_get(shared, id, &row);
        tb_export_removed(shared, id, &row, 3);
    }
};
