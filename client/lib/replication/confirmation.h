/* A table's readers have no record to tell them which version is in service. So once every daemon
 * has committed one, the owner signs a confirmation of that, which the daemons show to readers. */
#pragma once

#include "client/lib/replication/replicas.h"
#include "proto/table.pb-c.h"

/* Confirms the journalled version, which every daemon has committed. Says whether all took it. */
bool confirmation_send(struct replicas *replicas);
/* After a survey, gives the confirmation of a table's version to the daemons that serve it without
 * one, if all serve it or one has the confirmation already. A daemon's failure is no failure here,
 * and a store needs nothing. */
void confirmation_spread(struct replicas *replicas);
/* Whether `confirmation` is the owner's for the manifest's content. Both may be hostile. */
bool confirmation_is_valid(const uint8_t id[ID_BYTES], const Ismr__Manifest *manifest,
                           ProtobufCBinaryData confirmation, const uint8_t signing_key[KEY_BYTES]);
