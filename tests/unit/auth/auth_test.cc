#include <cstring>
#include <memory>
#include <random>

#include "wire/samples.h"

extern "C" {
#include "auth/auth.h"
#include "wire/packet.h"
}

namespace
{

using Auth = std::unique_ptr<tb_auth, decltype(&tb_auth_destroy)>;

const std::string fields = " 11223344 55667788 000186a0 000f4240 00000000 ";
const Bytes plain = hex("20c00318" + fields);
constexpr uint32_t sequence = 0xfffffffe;

tb_key key(uint8_t type, uint8_t id, const std::string &secret)
{
    tb_key made{type, id, static_cast<uint8_t>(secret.size())};
    memcpy(made.secret, secret.data(), secret.size());
    return made;
}

struct Sample {
    tb_key key;
    Bytes packet;
};

// The digests are from Python's hashlib, over the packet with the padded key in their place.
const Sample samples[] = {
    {key(TB_AUTH_SIMPLE, 7, "secret"), hex("20c40321" + fields + "010907 736563726574")},
    {key(TB_AUTH_MD5, 7, "secret"),
     hex("20c40330" + fields + "02180700 fffffffe b5750e8088111f0673add83fcefdf74f")},
    {key(TB_AUTH_METICULOUS_MD5, 7, "0123456789abcdef"),
     hex("20c40330" + fields + "03180700 fffffffe 6801e28e8f25940917625835cdca6716")},
    {key(TB_AUTH_SHA1, 7, "secret"),
     hex("20c40334" + fields + "041c0700 fffffffe 7e34a0eacf3f916ff879eb6c2f840a6bdb13d73c")},
    {key(TB_AUTH_METICULOUS_SHA1, 7, "0123456789abcdefghij"),
     hex("20c40334" + fields + "051c0700 fffffffe 1dae90c66057f08ed580a7501bfc24050453b778")},
};
const Sample &sha1 = samples[4];

tb_keyring ring(std::initializer_list<tb_key> keys)
{
    tb_keyring made{};
    for (const tb_key &each : keys)
        made.keys[made.count++] = each;
    return made;
}

tb_auth_check verify(const Bytes &packet, const tb_keyring &keys)
{
    static const Auth auth(tb_auth_create(), tb_auth_destroy);
    tb_auth_check check{packet.data(), &keys};
    tb_auth_verify(auth.get(), &check, 1);
    return check;
}

TEST(Auth, AcceptsEveryTypeAndReportsItsSequence)
{
    for (const Sample &sample : samples) {
        tb_auth_check check = verify(sample.packet, ring({sample.key}));
        EXPECT_EQ(check.verdict, TB_ACCEPT);
        EXPECT_EQ(check.type, sample.key.type);
        EXPECT_EQ(check.sequence, check.type == TB_AUTH_SIMPLE ? 0 : sequence);
    }
}

TEST(Auth, TheABitMustAgreeWithTheKeyring)
{
    EXPECT_EQ(verify(plain, ring({})).verdict, TB_ACCEPT);
    EXPECT_EQ(verify(plain, ring({})).type, 0);
    EXPECT_EQ(verify(plain, ring({sha1.key})).verdict, TB_DROP_AUTH_MISSING);
    EXPECT_EQ(verify(sha1.packet, ring({})).verdict, TB_DROP_AUTH_UNEXPECTED);
}

TEST(Auth, AKeyIsChosenByTypeAndId)
{
    tb_key other_id = sha1.key, other_type = sha1.key;
    other_id.id = 8;
    other_type.type = TB_AUTH_SHA1;
    EXPECT_EQ(verify(sha1.packet, ring({other_id, other_type})).verdict, TB_DROP_AUTH_KEY);
    EXPECT_EQ(verify(sha1.packet, ring({other_id, other_type, sha1.key})).verdict, TB_ACCEPT);
}

TEST(Auth, AWrongSecretFails)
{
    for (const Sample &sample : samples) {
        tb_key wrong = sample.key;
        wrong.secret[wrong.size - 1] ^= 1;
        EXPECT_EQ(verify(sample.packet, ring({wrong})).verdict, TB_DROP_AUTH_DIGEST);
    }
}

TEST(Auth, AnHmacIsNotADigest)
{
    Bytes hmac = patched(sha1.packet, 32, "34e4cbb6f86ea85d97ca6cd606d5aa23d538e113");
    EXPECT_EQ(verify(hmac, ring({sha1.key})).verdict, TB_DROP_AUTH_DIGEST);
}

TEST(Auth, AChangeToAnyProtectedByteFails)
{
    for (const Sample &sample : samples) {
        for (size_t at = sample.key.type == TB_AUTH_SIMPLE ? 24 : 0; at < sample.packet.size();
             at++) {
            Bytes packet = sample.packet;
            packet[at] ^= 0x10;
            EXPECT_NE(verify(packet, ring({sample.key})).verdict, TB_ACCEPT) << at;
        }
    }
}

TEST(Auth, LengthMustBe24PlusAnAuthLenThatFitsTheKey)
{
    for (const Sample &sample : samples) {
        for (size_t length = 26; length < 256; length++) {
            if (length == sample.packet.size())
                continue;
            Bytes packet = sample.packet;
            packet.resize(length);
            packet = slice(packet, 0, std::min<size_t>(length, TB_CONTROL_MAX));
            packet[3] = length;
            EXPECT_EQ(verify(packet, ring({sample.key})).verdict, TB_DROP_AUTH_LENGTH) << length;
            packet[25] = length - 24;
            EXPECT_EQ(verify(packet, ring({sample.key})).verdict, TB_DROP_AUTH_LENGTH) << length;
        }
    }
}

class Bursts : public testing::TestWithParam<tb_auth *(*)()>
{
  protected:
    // Every size up to two bursts and a bit, of SHA1 alone and then of mixed types.
    template <typename Test> void for_each_burst(Test test)
    {
        for (bool mixed : {false, true}) {
            for (size_t size = 0; size < 2 * TB_AUTH_BURST_MAX + 3 && !HasFailure(); size++) {
                std::vector<const Sample *> burst(size);
                for (const Sample *&sample : burst)
                    sample = &samples[mixed ? random() % 5 : 3 + random() % 2];
                test(burst);
            }
        }
    }

    Auth auth{GetParam()(), tb_auth_destroy};
    std::mt19937 random{5880};
};

TEST_P(Bursts, SignEveryPacketAsHashlibDoes)
{
    for_each_burst([&](const std::vector<const Sample *> &burst) {
        std::vector<Bytes> packets(burst.size(), plain);
        std::vector<tb_auth_signing> signings;
        for (size_t i = 0; i < burst.size(); i++) {
            packets[i].resize(TB_CONTROL_MAX, 0xaa);
            signings.push_back({packets[i].data(), &burst[i]->key, sequence});
        }
        tb_auth_sign(auth.get(), signings.data(), signings.size());
        for (size_t i = 0; i < burst.size(); i++) {
            Bytes expected = burst[i]->packet;
            expected.resize(TB_CONTROL_MAX, 0xaa);
            EXPECT_EQ(packets[i], expected) << i << " of " << burst.size();
        }
    });
}

TEST_P(Bursts, RejectOnlyTheForgedPackets)
{
    const tb_keyring keys =
        ring({samples[0].key, samples[1].key, samples[2].key, samples[3].key, samples[4].key});
    for_each_burst([&](const std::vector<const Sample *> &burst) {
        std::vector<Bytes> packets(burst.size());
        std::vector<tb_auth_check> checks;
        for (size_t i = 0; i < burst.size(); i++) {
            packets[i] = burst[i]->packet;
            packets[i].back() ^= random() % 3 == 0;
            checks.push_back({packets[i].data(), &keys});
        }
        tb_auth_verify(auth.get(), checks.data(), checks.size());
        for (size_t i = 0; i < burst.size(); i++)
            EXPECT_EQ(checks[i].verdict,
                      packets[i] == burst[i]->packet ? TB_ACCEPT : TB_DROP_AUTH_DIGEST);
    });
}

INSTANTIATE_TEST_SUITE_P(Auth, Bursts,
                         testing::Values(tb_auth_create, tb_auth_create_without_sha_ni),
                         [](const auto &info) {
                             return info.index == 0 ? "Default" : "WithoutShaNi";
                         });

TEST(Window, AMeticulousSequenceMustAdvanceAndMayWrap)
{
    for (uint8_t type : {TB_AUTH_METICULOUS_MD5, TB_AUTH_METICULOUS_SHA1}) {
        EXPECT_FALSE(tb_auth_in_window(type, sequence, sequence - 1, 3));
        EXPECT_FALSE(tb_auth_in_window(type, sequence, sequence, 3));
        EXPECT_TRUE(tb_auth_in_window(type, sequence, sequence + 1, 3));
        EXPECT_TRUE(tb_auth_in_window(type, sequence, 7, 3));
        EXPECT_FALSE(tb_auth_in_window(type, sequence, 8, 3));
    }
}

TEST(Window, AKeyedSequenceMayStayAtZero)
{
    for (uint8_t type : {TB_AUTH_MD5, TB_AUTH_SHA1}) {
        EXPECT_TRUE(tb_auth_in_window(type, 0, 0, 3));
        EXPECT_FALSE(tb_auth_in_window(type, 0, UINT32_MAX, 3));
    }
}

Bytes payload(const Bytes &frame)
{
    tb_packet packet{};
    EXPECT_EQ(tb_packet_parse(frame.data(), frame.size(), 0, &packet), TB_ACCEPT);
    return slice(frame, packet.payload_offset, packet.payload_size);
}

TEST_F(Captures, TheSimplePasswordVerifiesAndTheTrailerIsIgnored)
{
    for (const Bytes &frame : frames("bfd-raw-auth-simple.pcap")) {
        EXPECT_EQ(payload(frame).size(), 33U);
        EXPECT_EQ(verify(payload(frame), ring({key(TB_AUTH_SIMPLE, 2, "secret")})).verdict,
                  TB_ACCEPT);
    }
}

TEST_F(Captures, AFillerDigestFails)
{
    for (const Bytes &frame : frames("bfd-raw-auth-sha1.pcap")) {
        Bytes packet = payload(frame);
        tb_keyring keys = ring({key(TB_AUTH_METICULOUS_SHA1, packet.at(26), "secret")});
        EXPECT_EQ(verify(packet, keys).verdict, TB_DROP_AUTH_DIGEST);
    }
}

} // namespace
