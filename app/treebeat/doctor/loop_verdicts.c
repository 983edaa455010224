#include "doctor/loop_verdicts.h"

#include <inttypes.h>
#include <string.h>

#include "base/time.h"

void judge_spreading(struct checkup *checkup, const struct spreading *seen)
{
    const char *check = "spreading";
    /* Half as much again as a fair share. */
    bool uneven = 2 * seen->most_on_one * seen->queues > 3 * seen->labels;
    if (seen->heard < seen->labels)
        report(checkup, check, VERDICT_FAIL, "only %u of %u labels arrived", seen->heard,
               seen->labels);
    else if (seen->queues < 2)
        report(checkup, check, VERDICT_WARN,
               "all %u labels arrived, but there is one queue to spread them over; more need a "
               "device that has them, and a --core for each",
               seen->labels);
    else if (seen->workers < 2)
        report(checkup, check, VERDICT_WARN,
               "all %u labels arrived on one of %u queues, so one worker takes every LSP",
               seen->labels, seen->queues);
    else
        report(checkup, check, uneven ? VERDICT_WARN : VERDICT_OK,
               "%u labels arrived%s on %u of %u queues, at most %u on one", seen->labels,
               uneven ? " unevenly" : "", seen->workers, seen->queues, seen->most_on_one);
}

void judge_stamping(struct checkup *checkup, const struct stamping *seen)
{
    const char *check = "timestamps";
    if (seen->false_down)
        report(checkup, check, VERDICT_FAIL,
               "with %s, a healthy path went Down over a stall of the receiver", seen->source);
    else if (seen->clock_fault)
        report(checkup, check, VERDICT_FAIL,
               "the device's clock stepped, stopped or gave nonsense, and is not used");
    else if (strcmp(seen->source, "tsc") == 0)
        report(checkup, check, VERDICT_WARN,
               "none from the device: a stall caused no Down, but an outage within one can be "
               "missed");
    else if (!seen->outage_seen)
        report(checkup, check, VERDICT_FAIL,
               "with %s, an outage within a stall was missed: the stamps are not arrival times",
               seen->source);
    else
        report(checkup, check, VERDICT_OK,
               "with %s, an outage within a stall was found, and a healthy path stayed Up",
               seen->source);
}

void judge_overflow(struct checkup *checkup, const struct overflow *seen)
{
    const char *check = "overflow";
    uint64_t lost = seen->sent - tb_min(seen->received, seen->sent);
    char loss[64];
    snprintf(loss, sizeof(loss), "%" PRIu64 " of %" PRIu64 " frames were lost", lost, seen->sent);
    if (seen->false_down)
        report(checkup, check, VERDICT_FAIL, "%s, and a healthy path went Down, not as suspect",
               loss);
    else if (lost <= LOOP_SLACK_FRAMES)
        report(checkup, check, VERDICT_WARN,
               "none could be caused: %" PRIu64 " frames were sent, and all waited. The link has "
               "flow control, or the sender is too slow",
               seen->sent);
    else if (!seen->blind && seen->counted == 0)
        report(checkup, check, VERDICT_FAIL,
               "%s, and the receiver did not notice; it would blame such loss on the network",
               loss);
    else if (seen->counted + LOOP_SLACK_FRAMES < lost)
        report(checkup, check, VERDICT_WARN,
               "%s; the receiver noticed, but the device counted only %" PRIu64, loss,
               seen->counted);
    else
        report(checkup, check, VERDICT_OK,
               "%s; the receiver noticed, and the device counted %" PRIu64, loss, seen->counted);
}
