#include "client/lib/table/published.h"

#include "common/base/scope.h"

status table_open_manifest(struct manifest *manifest, const struct record *record,
                           struct error *error)
{
    SCOPED(signer_wipe) struct signer signer;
    signer_init(&signer, record->table.signing_seed);
    return manifest_open(manifest, record->now.label.data, record->now.label.size, record->id,
                         signer.key, error);
}

status table_relabel(struct record *record, struct error *error)
{
    SCOPED(signer_wipe) struct signer signer;
    SCOPED(manifest_free) struct manifest manifest = {0};
    SCOPED(buffer_free) struct buffer label = {0};
    signer_init(&signer, record->table.signing_seed);
    TRY(table_open_manifest(&manifest, record, error));
    manifest.fields->moves++;
    TRY(manifest_sign(manifest.fields, record->servers, record->server_count, &signer, &label,
                      error));
    struct buffer earlier = record->now.label;
    record->now.label = label;
    label = earlier;
    return OK;
}

status table_check_quorum(const struct manifest *manifest, unsigned quorum, struct error *error)
{
    unsigned needed = manifest->scheme->quorum(&manifest->shape);
    if (quorum == 0 || quorum >= needed)
        return OK;
    return FAIL(error, ERR_INVALID,
                "a lookup in this table needs %u daemons, so --quorum must be at least that",
                needed);
}
