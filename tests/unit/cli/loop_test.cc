// What `doctor --loop` makes of results that no virtual link can give.
#include <cstdarg>
#include <gtest/gtest.h>

extern "C" {
#include "doctor/loop_verdicts.h"
}

static std::string finding;

void report(checkup *, const char *, verdict status, const char *format, ...)
{
    char text[512];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    finding = (status == VERDICT_OK ? "ok: " : status == VERDICT_WARN ? "warn: " : "fail: ");
    finding += text;
}

namespace
{

template <typename Seen>
void expect_verdicts(void (*judge)(checkup *, const Seen *),
                     std::initializer_list<std::pair<Seen, const char *>> rows)
{
    for (const auto &[seen, start] : rows) {
        judge(nullptr, &seen);
        EXPECT_EQ(finding.substr(0, strlen(start)), start) << finding;
    }
}

TEST(Loop, LabelsMustAllArriveAndShouldShareTheQueues)
{
    expect_verdicts(judge_spreading,
                    {{{256, 255, 2, 2, 128}, "fail: only 255 of 256"},
                     {{256, 256, 1, 1, 256}, "warn: all 256 labels arrived, but"},
                     {{256, 256, 4, 1, 256}, "warn: all 256 labels arrived on one"},
                     {{256, 256, 4, 4, 97}, "warn: 256 labels arrived unevenly"},
                     {{256, 256, 4, 4, 96}, "ok: 256 labels arrived on 4 of 4"}});
}

TEST(Loop, StampsMustShowAnOutageWithinAStallAndInventNone)
{
    expect_verdicts(judge_stamping,
                    {{{.source = "device-clock", .outage_seen = true}, "ok: with device-clock"},
                     {{.source = "device-packets"}, "fail: with device-packets, an outage"},
                     {{.source = "device-clock", .outage_seen = true, .false_down = true},
                      "fail: with device-clock, a healthy"},
                     {{.source = "tsc", .clock_fault = true}, "fail: the device's clock"},
                     {{.source = "tsc", .outage_seen = true}, "warn: none from the device"}});
}

TEST(Loop, LossMustBeNoticedAndShouldBeCounted)
{
    expect_verdicts(
        judge_overflow,
        {{{9000, 4000, 5000, true}, "ok: 5000 of 9000"},
         {{9000, 4000, 0, true}, "warn: 5000 of 9000 frames were lost; the receiver noticed, but"},
         {{9000, 4000, 0, false}, "fail: 5000 of 9000 frames were lost, and the receiver did not"},
         {{9000, 4000, 5000, true, true}, "fail: 5000 of 9000 frames were lost, and a healthy"},
         {{9000, 9005, 0, true}, "warn: none could be caused"}});
}

} // namespace
