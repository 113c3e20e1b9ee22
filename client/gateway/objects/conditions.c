#include "client/gateway/objects/conditions.h"

#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/values.h"
#include "common/base/scope.h"

static status not_met(struct error *error)
{
    return REFUSE(error, PreconditionFailed, "the object does not meet the request's conditions");
}

/* As in RFC 9110, an ETag overrules a date, and a date that cannot be read is ignored. */
status conditions_check_read(const struct conditions *conditions, const struct object *object,
                             bool *unchanged, struct error *error)
{
    char etag[ETAG_BYTES];
    int64_t time;
    object_etag(object, etag);
    if (conditions->match
            ? !etag_is_listed(conditions->match, etag, false)
            : conditions->unmodified_since && time_parse(conditions->unmodified_since, &time) &&
                  object->modified > time)
        return not_met(error);
    *unchanged = conditions->none_match ? etag_is_listed(conditions->none_match, etag, true)
                                        : conditions->modified_since &&
                                              time_parse(conditions->modified_since, &time) &&
                                              object->modified <= time;
    return OK;
}

status conditions_check_write(const struct conditions *conditions, const struct listing *old,
                              struct error *error)
{
    const struct entry *entry = listing_entries(old);
    size_t first = 0;
    while (first < listing_size(old) && entry[first].type != ENTRY_FILE)
        first++;
    if (first == listing_size(old))
        return conditions->match ? REFUSE(error, NoSuchKey, "there is no object to match") : OK;

    SCOPED(object_free) struct object object = {0};
    uint64_t size;
    int64_t time;
    bool unchanged;
    TRY(object_of_entry(&object, old, &entry[first], error));
    TRY(conditions_check_read(conditions, &object, &unchanged, error));
    if ((unchanged && conditions->none_match) ||
        (conditions->size && (!number_parse(conditions->size, &size) || size != object.size)) ||
        (conditions->modified &&
         (!time_parse(conditions->modified, &time) || time != object.modified)))
        return not_met(error);
    return OK;
}
