#include "client/lib/recovery/coverage.h"

#include "client/lib/home/escrow.h"
#include "client/lib/replication/ownership.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"

static bool is_key(ProtobufCBinaryData field, const uint8_t key[KEY_BYTES])
{
    return field.len == KEY_BYTES && memcmp(field.data, key, KEY_BYTES) == 0;
}

static status not_ours(const struct replicas *replicas, unsigned index, struct error *error)
{
    enum standing standing = replicas->replica[index].standing;
    if (standing != STANDING_OK && standing != STANDING_DENIED)
        return survey_complain(replicas, bit(index), error);
    if (standing == STANDING_DENIED)
        *error = replicas->replica[index].call.error;
    else
        error_set(error, ERR_DENIED, 0, "%s does not take this client for the owner",
                  replicas->record.servers[index].text);
    return ERR_DENIED;
}

static enum coverage judge_daemon(const struct replicas *replicas, unsigned index,
                                  struct error *why)
{
    const struct recovery *recovery = &replicas->record.recovery;
    const Ismr__Status *report = replicas->replica[index].report;
    const char *url = replicas->record.servers[index].text;
    if (!report || report->owner.len == 0) {
        ignore(not_ours(replicas, index, why));
        return COVERAGE_UNKNOWN;
    }
    bool ours = recovery->set && is_key(report->recovery_key, recovery->access_key);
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

enum coverage coverage_judge(const struct replicas *replicas, struct error *why)
{
    enum coverage worst = COVERAGE_OK;
    *why = (struct error){0};
    for (unsigned i = 0; i < replicas->record.server_count; i++) {
        struct error reason = {0};
        enum coverage coverage = judge_daemon(replicas, i, &reason);
        if (coverage > worst) {
            worst = coverage;
            *why = reason;
        }
    }
    return worst;
}

status coverage_require_owner(const struct replicas *replicas, const uint8_t owner[KEY_BYTES],
                              struct error *error)
{
    for (unsigned i = 0; i < replicas->record.server_count; i++)
        if (!replicas->replica[i].report || !is_key(replicas->replica[i].report->owner, owner))
            return not_ours(replicas, i, error);
    return OK;
}

status coverage_renew(struct replicas *replicas, struct error *error)
{
    const struct record *record = &replicas->record;
    /* A Begin would discard a journalled change, and a rotation brings its own escrow. */
    if (!record->recovery.set || record->next.version > 0 || record_is_rotating(record))
        return OK;
    uint32_t failed, daemons = survey_select(replicas, STANDING_OK);
    struct error refusal;
    status result =
        access_set(replicas, daemons, NULL, record->recovery.access_key, &failed, &refusal);
    TRY(staging_renew_escrow(replicas, daemons & ~failed, error));
    if (result == OK || result == ERR_DENIED) /* the next survey tells more of a denial */
        return OK;
    *error = refusal;
    return result;
}
