#include "client/lib/replication/quorum.h"

uint32_t quorum_members(const struct memory *memory)
{
    return first_bits(memory->record.server_count) & ~memory->left_out;
}

bool quorum_can_spare(const struct memory *memory, uint32_t daemons)
{
    unsigned needed = memory->quorum ? memory->quorum : memory->record.server_count;
    return peer_total(quorum_members(memory) & ~daemons) >= needed;
}

void quorum_leave_out(struct memory *memory, unsigned daemon, const struct error *reason)
{
    if (memory->left_out & bit(daemon))
        return;
    memory->left_out |= bit(daemon);
    quorum_ration_waits(memory);
    observer_notice(memory->observer, "going on without one daemon of '%s': %s",
                    memory->record.name, reason->message);
}

status quorum_shortfall(const struct memory *memory, struct error *error)
{
    if (!memory->quorum)
        return error->status;
    return FAIL(error, error->status, "too few daemons for --quorum %u: %s", memory->quorum,
                error->message);
}

status quorum_do_without(struct memory *memory, uint32_t daemons, struct error *error)
{
    daemons &= quorum_members(memory);
    if (!quorum_can_spare(memory, daemons) &&
        survey_complain(&memory->survey, daemons, error) != OK)
        return quorum_shortfall(memory, error);
    FOR_PEERS (daemon, daemons) {
        struct error reason;
        if (survey_complain(&memory->survey, bit(daemon), &reason) != OK)
            quorum_leave_out(memory, daemon, &reason);
    }
    return OK;
}

void quorum_ration_waits(const struct memory *memory)
{
    const struct survey *survey = &memory->survey;
    uint32_t useless =
        survey_select(survey, STANDING_STALE) | survey_select(survey, STANDING_MISSING) |
        survey_select(survey, STANDING_DAMAGED) | survey_select(survey, STANDING_DOWN);
    peers_settle_for(memory->replicas.peers, memory->quorum, quorum_members(memory) & ~useless);
}

void quorum_note_use(struct memory *memory)
{
    struct record *record = &memory->record;
    unsigned least = record->least_quorum ? record->least_quorum : record->server_count;
    if (memory->quorum && memory->quorum < least)
        record->least_quorum = memory->quorum;
}
