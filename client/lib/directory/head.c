#include "client/lib/directory/head.h"

#include "client/lib/directory/extent_format.h"
#include "common/base/scope.h"

#define FORMAT 2

static status take_occupied(struct directory *directory, struct reader *in, uint64_t slots,
                            struct error *error)
{
    uint64_t end = 0;
    for (uint64_t left = reader_varint(in); left > 0; left--) {
        uint64_t gap = reader_varint(in), count = reader_varint(in);
        if (count == 0 || gap > slots - end || count > slots - end - gap)
            return directory_malformed(error);
        TRY(spans_add(&directory->occupied, (struct span){end + gap, count, 1}, error));
        end += gap + count;
    }
    return OK;
}

status head_load(struct directory *directory, const struct buffer *root, uint64_t slots,
                 struct error *error)
{
    struct tree *tree = &directory->tree;
    if (root->size > 0 && root->data[0] > FORMAT)
        return FAIL(error, ERR_INVALID, "the store's directory is from a newer ismr; upgrade");
    if (root->size < 2 || root->data[0] != FORMAT)
        return directory_malformed(error);
    struct slice reference = {root->data + 1, root->size - 1};
    struct reader in = {reference.data, reference.size, false};
    SCOPED(spans_free) struct spans own = {0};
    for (struct extent extent; reference_next(&in, tree->capacity, &extent);) {
        TRY(buffer_append(&directory->head, &extent, sizeof extent, error));
        TRY(spans_add(&own, extent_slots(&extent, tree->capacity), error));
    }
    spans_tidy(&own);
    if (in.failed || spans_end(&own) > slots)
        return directory_malformed(error);

    SCOPED(buffer_free) struct buffer content = {0};
    TRY(tree->source(tree->context, &reference, 1, &content, error));
    in = (struct reader){content.data, content.size, false};
    uint64_t level = reader_varint(&in);
    directory->empty_stamp = reader_varint(&in);
    directory->rewritten = reader_varint(&in);
    TRY(take_occupied(directory, &in, slots, error));
    if (in.failed || level > MAX_TREE_LEVEL)
        return directory_malformed(error);
    TRY(spans_overlay(&directory->occupied, &own, error));
    return tree_plant(tree, (unsigned)level, (struct slice){in.data, in.size}, error);
}

static status release_head(struct directory *directory, const struct page_writer *writer,
                           struct error *error)
{
    SCOPED(buffer_free) struct buffer reference = {0};
    for (size_t i = 0; i < directory->head.size / sizeof(struct extent); i++)
        TRY(reference_add(&reference, (struct extent *)directory->head.data + i, error));
    return writer->release(writer->context, slice_of(&reference), error);
}

status head_save(struct directory *directory, const struct page_writer *writer, struct buffer *root,
                 struct error *error)
{
    SCOPED(items_free) struct items top = {0};
    SCOPED(buffer_free) struct buffer content = {0};
    const struct spans *occupied = &directory->occupied;
    unsigned level;
    TRY(release_head(directory, writer, error));
    TRY(tree_rewrite(&directory->tree, &directory->updates, writer, &top, &level, error));
    TRY(writer->settle(writer->context, error));

    /* The page's own slots are not chosen yet, so the list leaves them out. */
    uint64_t header[] = {level, directory->empty_stamp, directory->rewritten, spans_size(occupied)};
    for (size_t i = 0; i < COUNT_OF(header); i++)
        TRY(buffer_append_varint(&content, header[i], error));
    for (uint64_t i = 0, end = 0; i < spans_size(occupied); i++) {
        struct span span = spans_data(occupied)[i];
        TRY(buffer_append_varint(&content, span.first - end, error));
        TRY(buffer_append_varint(&content, span.count, error));
        end = span.first + span.count;
    }
    TRY(buffer_append(&content, top.bytes.data, top.bytes.size, error));
    TRY(buffer_append(root, &(uint8_t){FORMAT}, 1, error));
    return writer->write(writer->context, slice_of(&content), root, error);
}
