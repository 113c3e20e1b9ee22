#include "client/lib/replication/confirmation.h"

#include <sodium.h>

#include "client/lib/replication/label.h"
#include "client/lib/replication/staging.h"
#include "client/lib/replication/survey.h"
#include "common/base/scope.h"
#include "common/base/signer.h"
#include "common/net/message.h"

#define CONFIRMATION_DOMAIN "ismr confirmation"

/* What a confirmation signs. It leaves out the rest of the manifest, which a move or a repair signs
 * anew for the same content. */
struct claim {
    char domain[sizeof CONFIRMATION_DOMAIN];
    uint8_t id[ID_BYTES], version[8], salt[32];
};

static bool make_claim(struct claim *claim, const uint8_t id[ID_BYTES],
                       const Ismr__Manifest *manifest)
{
    if (manifest->salt.len != sizeof claim->salt)
        return false;
    *claim = (struct claim){.domain = CONFIRMATION_DOMAIN};
    memcpy(claim->id, id, ID_BYTES);
    store64(claim->version, manifest->version);
    memcpy(claim->salt, manifest->salt.data, sizeof claim->salt);
    return true;
}

bool confirmation_is_valid(const uint8_t id[ID_BYTES], const Ismr__Manifest *manifest,
                           ProtobufCBinaryData confirmation, const uint8_t signing_key[KEY_BYTES])
{
    struct claim claim;
    return confirmation.len == crypto_sign_BYTES && make_claim(&claim, id, manifest) &&
           crypto_sign_verify_detached(confirmation.data, (const uint8_t *)&claim, sizeof claim,
                                       signing_key) == 0;
}

/* Ed25519 is deterministic, so a version has the same confirmation each time that it is signed. */
static bool sign_confirmation(uint8_t confirmation[crypto_sign_BYTES], const struct record *record,
                              const struct snapshot *snapshot)
{
    Ismr__Manifest *manifest;
    struct error ignored;
    if (label_unpack(snapshot, &manifest, &ignored) != OK)
        return false;
    struct claim claim;
    bool made = make_claim(&claim, record->id, manifest);
    message_free(manifest);
    if (!made)
        return false;

    SCOPED(signer_wipe) struct signer signer;
    signer_init(&signer, record->table.signing_seed);
    crypto_sign_detached(confirmation, NULL, (const uint8_t *)&claim, sizeof claim, signer.secret);
    return true;
}

static bool deliver(const struct replicas *replicas, uint32_t daemons,
                    const struct snapshot *snapshot, const uint8_t confirmation[crypto_sign_BYTES])
{
    struct error ignored;
    return staging_send_commit(replicas, daemons, snapshot->head,
                               message_bytes(confirmation, crypto_sign_BYTES), NULL,
                               &ignored) == OK;
}

void confirmation_spread(const struct survey *survey)
{
    const struct record *record = survey->replicas->record;
    uint8_t confirmation[crypto_sign_BYTES];
    if (!confirmation_is_needed(record) || !sign_confirmation(confirmation, record, &record->now))
        return;
    uint32_t members = first_bits(record->server_count), confirmed = 0;
    uint32_t committed = members & survey_committers(survey, &record->now);
    FOR_PEERS (i, survey->replicas->all) {
        const Ismr__Status *report = survey->replica[i].report;
        if (report && report->confirmation.len == sizeof confirmation &&
            sodium_memcmp(report->confirmation.data, confirmation, sizeof confirmation) == 0)
            confirmed |= bit(i);
    }
    if (committed == members || confirmed)
        deliver(survey->replicas, committed & ~confirmed, &record->now, confirmation);
}

bool confirmation_send(const struct replicas *replicas, uint32_t daemons)
{
    const struct record *record = replicas->record;
    uint8_t confirmation[crypto_sign_BYTES];
    return !confirmation_is_needed(record) ||
           (sign_confirmation(confirmation, record, &record->next) &&
            deliver(replicas, daemons, &record->next, confirmation));
}
