/* The ETag and the checksum of an object that is made of parts. */
#pragma once

#include "client/gateway/objects/object.h"
#include "client/gateway/protocol/documents.h"

#define LEAST_PART_BYTES ((uint64_t)5 << 20) /* of each but the last */
#define OBJECT_CHECKSUM_BYTES (CHECKSUM_TEXT_BYTES + 12)

/* Makes an upload's `object` describe these parts, each of which must be as its choice says. An
 * upload that was begun without a checksum gets one of `algorithm`, if its parts have that. */
MUST_USE status assemble(struct object *object, const struct listing *parts,
                         const struct chosen_part *choices, enum algorithm algorithm,
                         struct error *error);
/* Refuses the object unless it has this checksum and this size. Either may be NULL. */
MUST_USE status assembly_check(const struct object *object, const char *checksum, const char *size,
                               struct error *error);

/* Whether S3 takes the checksum of the parts' checksums, unless the client says otherwise. */
bool algorithm_is_composite(enum algorithm algorithm);
/* The object's checksum in base64 and, if it is composite, a dash and the number of parts. */
void object_checksum(const struct object *object, char text[OBJECT_CHECKSUM_BYTES]);
