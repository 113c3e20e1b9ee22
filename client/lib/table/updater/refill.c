#include "client/lib/table/updater/refill.h"

#include "client/lib/replication/catch_up.h"
#include "client/lib/replication/staging.h"
#include "client/lib/table/published.h"
#include "client/lib/table/updater/read_slots.h"
#include "common/base/scope.h"
#include "common/net/message.h"

#define WRITE_BYTES MIB

struct copy {
    struct staging staging;
    struct buffer slots; /* consecutive ones, which wait to be sent together */
    uint64_t first;
};

static void copy_end(struct copy *copy)
{
    staging_close(&copy->staging);
    buffer_free(&copy->slots);
}

static status flush(struct copy *copy, struct error *error)
{
    size_t count = copy->slots.size / copy->staging.slot_bytes;
    copy->slots.size = 0;
    return count == 0 ? OK
                      : staging_write(&copy->staging, copy->staging.begun, copy->first,
                                      copy->slots.data, count, error);
}

static status take_slot(void *context, uint64_t index, const uint8_t *slot, struct error *error)
{
    struct copy *copy = context;
    size_t slot_bytes = copy->staging.slot_bytes;
    if (index != copy->first + copy->slots.size / slot_bytes || copy->slots.size >= WRITE_BYTES) {
        TRY(flush(copy, error));
        copy->first = index;
    }
    return buffer_append(&copy->slots, slot, slot_bytes, error);
}

/* Lists the slots that a daemon lacks, going by the manifest that it shows. If that is a lie, only
 * its own copy suffers. */
static status list_lacking(const struct manifest *ours, const Ismr__Status *report,
                           struct spans *slots, struct error *error)
{
    SCOPED(manifest_free) struct manifest theirs = {0};
    bool comparable = report && report->state->revision->version > 0 &&
                      manifest_open(&theirs, report->state->label.data, report->state->label.len,
                                    ours->shape.id, ours->signing_key, error) == OK;
    for (uint64_t slot = 0; slot < ours->slots; slot++)
        if (!comparable || !same_bytes(slot_edition(&theirs, slot).salt,
                                       slot_edition(ours, slot).salt.data, SALT_BYTES))
            TRY(spans_add(slots, (struct span){slot, 1, 1}, error));
    return OK;
}

static status refill_one(struct memory *memory, const struct manifest *manifest, unsigned daemon,
                         struct error *error)
{
    const Ismr__Status *report = memory->survey.replica[daemon].report;
    SCOPED(spans_free) struct spans slots = {0};
    SCOPED(copy_end) struct copy copy = {0};
    TRY(list_lacking(manifest, report, &slots, error));
    bool whole = spans_total(&slots) == manifest->slots;
    staging_open(&copy.staging, &memory->replicas, manifest->fields->slot_bytes);
    TRY(staging_begin(&copy.staging, bit(daemon), whole ? NULL : report->state->revision, whole,
                      error));
    TRY(replicas_require_feature(&memory->replicas, bit(daemon), ISMR__FEATURE__FEATURE_RETRIEVAL,
                                 "`ismr update`", error));
    TRY(table_read_slots(memory, manifest, &slots, take_slot, &copy, error));
    TRY(flush(&copy, error));
    TRY(staging_prepare(&copy.staging, &memory->record.now, error));
    return staging_commit(&copy.staging, NULL, error);
}

status table_refill(struct memory *memory, uint32_t daemons, struct error *error)
{
    SCOPED(manifest_free) struct manifest manifest = {0};
    TRY(table_open_manifest(&manifest, &memory->record, error));
    FOR_PEERS (daemon, daemons)
        TRY(refill_one(memory, &manifest, daemon, error));
    survey_ask(&memory->survey, daemons);
    return catch_up_wait(memory, EVERY_DAEMON, error);
}
