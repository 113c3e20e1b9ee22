/* What several operations read from a request, or write to a reply, about an object. */
#pragma once

#include "client/gateway/operations/exchange.h"

/* Gives `object` those of the request's headers that are kept with one. */
MUST_USE status take_metadata(struct object *object, const struct request *request,
                              struct error *error);
/* Answers with them, or with what the request's response-* parameters put in their place. */
MUST_USE status reply_metadata(struct exchange *exchange, const struct object *object,
                               struct error *error);
/* Reads x-amz-checksum-algorithm, which may be absent. */
MUST_USE status take_algorithm(const struct request *request, enum algorithm *algorithm,
                               struct error *error);

const char *checksum_type(bool composite);
void reply_etag(struct reply *reply, const struct object *object);
/* These four write nothing for what has no checksum. Those of an object add its type. */
void reply_checksum(struct reply *reply, const struct checksum *checksum);
void reply_object_checksum(struct reply *reply, const struct object *object);
void xml_checksum(struct xml *xml, const struct checksum *checksum);
void xml_object_checksum(struct xml *xml, const struct object *object);
void xml_etag(struct xml *xml, const struct object *object);
/* Writes the one owner of everything, as the element `name`. */
void xml_owner(struct xml *xml, const char *name);
/* Writes a key or a part of one, in escapes if it is to be `encoded`. NULL writes nothing. */
void xml_key(struct xml *xml, const char *name, const char *key, bool encoded);
/* Reads the parameter encoding-type, and repeats it in the reply. */
MUST_USE status take_encoding(struct exchange *exchange, bool *encoded, struct error *error);

#define OWNER "owner"
