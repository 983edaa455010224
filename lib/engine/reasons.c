#include "engine/reasons.h"

enum tb_why tb_why_of_drop(enum tb_drop drop)
{
    static const uint8_t whys[TB_DROP_COUNT] = {
        [TB_DROP_AUTH_MISSING] = TB_WHY_AUTH_MISSING,
        [TB_DROP_AUTH_UNEXPECTED] = TB_WHY_AUTH_UNEXPECTED,
        [TB_DROP_AUTH_KEY] = TB_WHY_AUTH_UNKNOWN_KEY,
        [TB_DROP_AUTH_LENGTH] = TB_WHY_AUTH_FAILED,
        [TB_DROP_AUTH_DIGEST] = TB_WHY_AUTH_FAILED,
        [TB_DROP_AUTH_SEQUENCE] = TB_WHY_AUTH_SEQUENCE,
        [TB_DROP_HEAD_NOT_ALLOWED] = TB_WHY_SOURCE_REFUSED,
        [TB_DROP_PEER_CHANGED] = TB_WHY_SOURCE_REFUSED,
        [TB_DROP_HEAD_NOT_ANNOUNCED] = TB_WHY_NOT_ANNOUNCED,
        [TB_DROP_INTERVAL_REFUSED] = TB_WHY_INTERVAL_REFUSED,
        [TB_DROP_TTL] = TB_WHY_BAD_TTL,
        [TB_DROP_PATH_FULL] = TB_WHY_NO_ROOM,
        [TB_DROP_SESSIONS_FULL] = TB_WHY_NO_ROOM,
    };
    return whys[drop];
}

static void show(struct tb_engine *engine, const struct tb_record *record, enum tb_why why)
{
    struct tb_row row;
    tb_export_get(engine->exported, record->export_id, &row);
    if (row.why == why)
        return;
    row.why = why;
    tb_export_update(engine->exported, record->export_id, &row);
}

static enum tb_why standing(const struct tb_record *record)
{
    return record->reasons ? TB_WHY_NO_NEIGHBOR + __builtin_ctz(record->reasons) : TB_WHY_NONE;
}

static void set_reasons(struct tb_engine *engine, struct tb_record *record, unsigned reasons)
{
    if (record->reasons == reasons)
        return;
    record->reasons = reasons;
    show(engine, record, standing(record));
}

void tb_session_explain(struct tb_engine *engine, tb_ref ref, enum tb_why why)
{
    struct tb_record *record = tb_record(engine, ref);
    set_reasons(engine, record, record->reasons | 1u << (why - TB_WHY_NO_NEIGHBOR));
}

void tb_session_retract(struct tb_engine *engine, tb_ref ref, enum tb_why why)
{
    struct tb_record *record = tb_record(engine, ref);
    set_reasons(engine, record, record->reasons & ~(1u << (why - TB_WHY_NO_NEIGHBOR)));
}

/* Packets that arrive and are refused say more than any reason why none might. */
void tb_session_refused(struct tb_engine *engine, tb_ref ref, enum tb_why why)
{
    tb_record(engine, ref)->refused = true;
    show(engine, tb_record(engine, ref), why);
}

void tb_session_age_refusal(struct tb_engine *engine, tb_ref ref)
{
    struct tb_record *record = tb_record(engine, ref);
    if (!record->refused)
        show(engine, record, standing(record));
    record->refused = false;
}
