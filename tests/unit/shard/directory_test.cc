#include <random>
#include <set>

#include <gtest/gtest.h>

extern "C" {
#include "shard/directory.h"
}

namespace
{

class Directory : public testing::Test
{
  protected:
    void SetUp() override
    {
        static const int nodes[] = {TB_ANY_NODE, TB_ANY_NODE};
        ASSERT_TRUE(tb_directory_init(&directory, {2, 2, nodes, 2048, 16}, 1));
    }
    void TearDown() override { tb_directory_release(&directory); }

    static tb_session_key key(tb_role role, uint32_t path, uint32_t discr, uint16_t port = 0)
    {
        return {path, discr, {{192, 0, 2, 1}, TB_IPV4}, uint8_t(role), port};
    }
    void link(tb_ref ref, const tb_session_key &key, uint32_t local_discr)
    {
        *tb_identity(&directory, ref) = {key, local_discr, 1, 0, 0};
        tb_directory_link(&directory, ref);
    }
    tb_ref find(const tb_session_key &key) { return tb_directory_find(&directory, &key); }

    tb_directory directory{};
};

TEST_F(Directory, FindsExactlyWhatIsLinked)
{
    std::mt19937 random(8562);
    std::set<tb_ref> linked;
    auto key_of = [](tb_ref ref) {
        return key(ref % 3 ? TB_ROLE_EGRESS : TB_ROLE_TAIL, (ref % 3 ? 2000 : 1000) + ref % 50, ref,
                   ref % 2);
    };
    for (unsigned i = 0; i < 50000; i++) {
        tb_ref ref = tb_ref_make(random() % 2, 1 + random() % 2047);
        tb_ref expected = linked.count(ref) ? ref : 0;
        ASSERT_EQ(find(key_of(ref)), expected);
        ASSERT_EQ(tb_directory_find_discr(&directory, ref * 7), expected);
        if (linked.erase(ref)) {
            tb_directory_unlink(&directory, ref);
        } else {
            link(ref, key_of(ref), ref * 7);
            linked.insert(ref);
        }
    }
}

TEST_F(Directory, ADiscriminatorLeadsToTheHeadAndNotItsClient)
{
    link(1, key(TB_ROLE_HEAD, 1000, 1), 77);
    link(2, key(TB_ROLE_CLIENT, 0, 77), 77);
    EXPECT_EQ(tb_directory_find_discr(&directory, 77), 1u);
    EXPECT_EQ(find(key(TB_ROLE_CLIENT, 0, 77)), 2u);
}

TEST_F(Directory, ATailTakesALabelThatAnEgressIsLeaving)
{
    link(1, key(TB_ROLE_EGRESS, 1000, 5), 77);
    EXPECT_EQ(tb_directory_first_tail(&directory, 0, 1000), 0u);
    link(2, key(TB_ROLE_TAIL, 1000, 6), 0);
    tb_directory_unlink(&directory, 1);
    EXPECT_EQ(tb_directory_first_tail(&directory, 0, 1000), 2u);
    EXPECT_EQ(tb_directory_next_tail(&directory, 2), 0u);
}

TEST_F(Directory, AGroupKeepsItsPath)
{
    const tb_addr one{{232, 1, 1, 1}, TB_IPV4}, other{{232, 1, 1, 2}, TB_IPV4};
    uint32_t path = tb_directory_add_group(&directory, &one);
    EXPECT_GE(path, TB_LABEL_COUNT);
    EXPECT_EQ(tb_directory_group_path(&directory, &other), unsigned{TB_NO_PATH});
    EXPECT_NE(tb_directory_add_group(&directory, &other), path);
    EXPECT_EQ(tb_directory_add_group(&directory, &one), path);
    EXPECT_EQ(tb_directory_group_path(&directory, &one), path);
}

} // namespace
