/* A table's readers have no record to tell them which version is in service. So once every daemon,
 * or a quorum, has committed one, the owner signs a confirmation of that, which the daemons show to
 * readers. */
#pragma once

#include "client/lib/replication/survey.h"
#include "proto/table.pb-c.h"

/* Whether the memory has such readers. The next two functions send nothing if it has none. */
static inline bool confirmation_is_needed(const struct record *record)
{
    return record->is_table;
}

/* Confirms the journalled version to `daemons`, which have committed it and are enough. False if
 * one is left without the confirmation that it needs. */
bool confirmation_send(const struct replicas *replicas, uint32_t daemons);
/* Confirms the record's version to the daemons that serve it unconfirmed, provided that all serve
 * it or that one has the confirmation already. A daemon that fails is left for the next time. */
void confirmation_spread(const struct survey *survey);
/* Whether `confirmation` is the owner's for the manifest's content. Both may be hostile. */
bool confirmation_is_valid(const uint8_t id[ID_BYTES], const Ismr__Manifest *manifest,
                           ProtobufCBinaryData confirmation, const uint8_t signing_key[KEY_BYTES]);
