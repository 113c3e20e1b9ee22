#include "client/lib/recovery/coverage.h"

#include "client/lib/home/escrow.h"
#include "client/lib/replication/ownership.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"
#include "common/net/message.h"

static status not_ours(const struct survey *survey, unsigned index, struct error *error)
{
    enum standing standing = survey->replica[index].standing;
    if (standing != STANDING_OK && standing != STANDING_DENIED)
        return survey_complain(survey, bit(index), error);
    if (standing == STANDING_DENIED)
        *error = survey->replica[index].trouble;
    else
        error_set(error, ERR_DENIED, 0, "%s does not take this client for the owner",
                  survey->replicas->record->servers[index].text);
    return ERR_DENIED;
}

static enum coverage judge_daemon(const struct survey *survey, unsigned index, struct error *why)
{
    const struct recovery *recovery = &survey->replicas->record->recovery;
    const Ismr__Status *report = survey->replica[index].report;
    const char *url = survey->replicas->record->servers[index].text;
    if (!report || report->owner.len == 0) {
        ignore(not_ours(survey, index, why));
        return COVERAGE_UNKNOWN;
    }
    bool ours = recovery->set && same_bytes(report->recovery_key, recovery->access_key, KEY_BYTES);
    if (report->recovery_key.len == KEY_BYTES && !ours) {
        char key[KEY_TEXT_BYTES];
        key_format(key, report->recovery_key.data);
        error_set(why, ERR_DENIED, 0,
                  "%s has another recovery key, %s, whose holder has all of the owner's rights. If "
                  "it is yours, run `ismr key recovery --old FILE`. If not, a thief planted it: "
                  "copy the data to a new store or table, and destroy this one",
                  url, key);
        return COVERAGE_FOREIGN;
    }
    if (!recovery->set)
        return COVERAGE_NONE;
    ProtobufCBinaryData escrow = report->state->escrow;
    if (ours && escrow_is_tagged(escrow.data, escrow.len, recovery->box_key))
        return COVERAGE_OK;
    error_set(why, ERR_UNAVAILABLE, 0, "%s lacks %s; run `ismr key recovery`", url,
              ours ? "sound sealed keys" : "the recovery key");
    return COVERAGE_PARTIAL;
}

enum coverage coverage_judge(const struct survey *survey, struct error *why)
{
    enum coverage worst = COVERAGE_OK;
    *why = (struct error){0};
    for (unsigned i = 0; i < survey->replicas->record->server_count; i++) {
        struct error reason = {0};
        enum coverage coverage = judge_daemon(survey, i, &reason);
        if (coverage > worst) {
            worst = coverage;
            *why = reason;
        }
    }
    return worst;
}

status coverage_require_owner(const struct survey *survey, uint32_t daemons,
                              const uint8_t owner[KEY_BYTES], struct error *error)
{
    FOR_PEERS (i, daemons)
        if (!survey->replica[i].report ||
            !same_bytes(survey->replica[i].report->owner, owner, KEY_BYTES))
            return not_ours(survey, i, error);
    return OK;
}

status coverage_renew(const struct survey *survey, struct error *error)
{
    const struct replicas *replicas = survey->replicas;
    const struct record *record = replicas->record;
    /* A Begin would discard a journalled change, and a rotation brings its own escrow. */
    if (!record->recovery.set || record->next.version > 0 || record_is_rotating(record))
        return OK;
    uint32_t accepted;
    struct error refusal;
    status result = ownership_set(replicas, survey_select(survey, STANDING_OK), NULL,
                                  record->recovery.access_key, &accepted, &refusal);
    TRY(staging_renew_escrow(replicas, accepted, error));
    /* A denial is left to the next survey, which can say whose recovery key the daemon has. */
    if (result == OK || result == ERR_DENIED)
        return OK;
    *error = refusal;
    return result;
}
