#include "client/gateway/operations/writes.h"

#include "client/gateway/objects/changes.h"
#include "client/gateway/operations/copy_source.h"
#include "client/gateway/operations/fields.h"
#include "client/gateway/protocol/documents.h"
#include "common/base/scope.h"

status expect_object(struct exchange *exchange, struct error *error)
{
    TRY(take_metadata(&exchange->object, &exchange->request, error));
    return exchange_expect_content(exchange, ALGORITHM_NONE, error);
}

static status store(struct exchange *exchange, struct error *error)
{
    struct conditions conditions = exchange_conditions(exchange);
    return object_store(exchange->inflow, exchange->request.key, &exchange->object, &conditions,
                        error);
}

status put_object(struct exchange *exchange, struct error *error)
{
    exchange_take_digests(exchange);
    TRY(store(exchange, error));
    reply_etag(&exchange->reply, &exchange->object);
    reply_object_checksum(&exchange->reply, &exchange->object);
    return OK;
}

/* A copy onto itself is how clients change metadata, and it moves no content. */
static status relabel(struct exchange *exchange, struct copy_source *source, struct error *error)
{
    struct conditions conditions = exchange_conditions(exchange);
    TRY(copy_source_describe(source, &exchange->object, error));
    TRY(take_metadata(&exchange->object, &exchange->request, error));
    return object_relabel(exchange->bucket, source->key, &exchange->object, &conditions, error);
}

static status copy(struct exchange *exchange, struct copy_source *source, bool replaces,
                   enum algorithm algorithm, struct error *error)
{
    if (replaces)
        TRY(take_metadata(&exchange->object, &exchange->request, error));
    TRY(copy_source_open(source, error));
    const struct object *original = outflow_object(source->content);
    if (!replaces)
        TRY(buffer_append(&exchange->object.headers, original->headers.data, original->headers.size,
                          error));
    TRY(copy_source_pour(source, exchange,
                         algorithm != ALGORITHM_NONE ? algorithm : original->checksum.algorithm,
                         error));
    return store(exchange, error);
}

status copy_object(struct exchange *exchange, struct error *error)
{
    const char *directive = request_header(&exchange->request, "x-amz-metadata-directive");
    bool replaces = directive && strcmp(directive, "REPLACE") == 0;
    SCOPED(copy_source_free) struct copy_source source = {0};
    enum algorithm algorithm;
    if (directive && !replaces && strcmp(directive, "COPY") != 0)
        return REFUSE(error, InvalidArgument, "x-amz-metadata-directive must be COPY or REPLACE");
    TRY(take_algorithm(&exchange->request, &algorithm, error));
    TRY(copy_source_parse(&source, exchange, error));
    if (source.has_range)
        return REFUSE(error, InvalidArgument, "only a part can be copied from a range");

    bool in_place = source.bucket == exchange->bucket &&
                    strcmp(source.key, exchange->request.key) == 0 && algorithm == ALGORITHM_NONE;
    if (in_place && !replaces)
        return REFUSE(error, InvalidRequest,
                      "a copy of an object onto itself must change something");
    TRY(in_place ? relabel(exchange, &source, error)
                 : copy(exchange, &source, replaces, algorithm, error));
    reply_copied(exchange, "CopyObjectResult");
    return OK;
}

status delete_object(struct exchange *exchange, struct error *error)
{
    struct removal removal = {.key = exchange->request.key,
                              .conditions = exchange_conditions(exchange)};
    objects_remove(exchange->bucket, &removal, 1);
    exchange->reply.status = 204;
    *error = removal.error;
    return error->status;
}

static void write_outcome(struct xml *xml, const struct deletion *deletion,
                          const struct error *outcome)
{
    const char *name = outcome->status == OK ? "Deleted" : "Error";
    xml_open(xml, name);
    xml_text(xml, "Key", deletion->key);
    xml_text(xml, "VersionId", deletion->version);
    if (outcome->status != OK) {
        xml_text(xml, "Code", refusal_of(outcome).code);
        xml_text(xml, "Message", outcome->message);
    }
    xml_close(xml, name);
}

status delete_objects(struct exchange *exchange, struct error *error)
{
    struct xml *xml = &exchange->reply.xml;
    SCOPED(deletions_free) struct deletions deletions = {0};
    TRY(deletions_parse(&deletions, &exchange->document, error));
    SCOPED(free_pointer)
    struct removal *removals = scoped_calloc(deletions.count + 1, sizeof *removals);
    if (!removals)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < deletions.count; i++) {
        const struct deletion *item = &deletions.items[i];
        removals[i].key = item->key;
        removals[i].conditions =
            (struct conditions){item->etag, .size = item->size, .modified = item->modified};
        ignore(require_only_version(item->version, &removals[i].error));
    }
    objects_remove(exchange->bucket, removals, deletions.count);

    xml_begin(xml, "DeleteResult");
    for (size_t i = 0; i < deletions.count; i++) {
        /* Clients retry a request that fails, but hardly ever a key. So if the store has failed,
         * the request does. */
        if (removals[i].error.status != OK && !removals[i].error.detail) {
            *error = removals[i].error;
            return error->status;
        }
        if (removals[i].error.status != OK || !deletions.quiet)
            write_outcome(xml, &deletions.items[i], &removals[i].error);
    }
    xml_close(xml, "DeleteResult");
    return OK;
}
