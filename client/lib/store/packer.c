#include "client/lib/store/packer.h"

#include <sodium.h>

#include "common/base/scope.h"

#define UNKNOWN_SIZE (64 * MIB) /* what to size batches for */

/* A stored extent that may hold what the file has at `offset`. */
struct candidate {
    uint64_t offset;
    struct extent extent;
    enum {
        OF_OLD_FILE,
        OF_EARLIER_PUT,
        OF_THIS_PUT
    } origin;
};

status packer_open(struct packer *packer, const char *name, struct error *error)
{
    TRY(directory_find_leftovers(&packer->store->directory, name, &packer->leftovers, error));
    packer->inherited = packer->committed = leftovers_size(&packer->leftovers);
    return OK;
}

void packer_close(struct packer *packer)
{
    edit_end(&packer->edit);
    leftovers_free(&packer->leftovers);
    buffer_free(&packer->candidates);
}

static status begin_edit(struct packer *packer, struct error *error)
{
    if (packer->edit.store)
        return OK;
    uint64_t left = packer->total - min64(packer->total, packer->done);
    return edit_begin(&packer->edit, packer->store, packer->total > 0 ? left : UNKNOWN_SIZE, error);
}

/* Commits the extents that have been written, as leftovers. */
static status checkpoint(struct packer *packer, struct error *error)
{
    struct edit *edit = &packer->edit;
    size_t count = leftovers_size(&packer->leftovers) - packer->committed;
    if (count == 0)
        return OK;
    struct leftover *fresh = leftovers_data(&packer->leftovers) + packer->committed;
    for (size_t i = 0; i < count; i++)
        TRY(directory_set_leftover(&packer->store->directory, &fresh[i], true, error));
    change_expect_another(edit->writer.change);
    TRY(edit_commit(edit, error));
    for (size_t i = 0; i < count; i++)
        fresh[i].extent = writer_extents(&edit->writer)[i];
    packer->committed += count;
    edit_end(edit);
    return store_load_directory(packer->store, error);
}

static status add_candidate(struct packer *packer, struct candidate candidate, struct error *error)
{
    return candidate.extent.pin == PIN_SET
               ? buffer_append(&packer->candidates, &candidate, sizeof candidate, error)
               : OK;
}

static status add_old_file(struct packer *packer, const struct packing *packing,
                           struct error *error)
{
    const struct run *runs = entry_runs(packing->old_listing, packing->old);
    SCOPED(spans_free) struct spans positions = {0};
    SCOPED(expectation_free) struct expectation found = store_expect_nothing(packer->store);
    TRY(entry_positions(packing->old_listing, packing->old, &positions, error));
    spans_tidy(&positions);
    TRY(directory_find_extents(&packer->store->directory, &positions, &found, error));
    for (uint64_t i = 0, offset = 0; i < packing->old->run_count; offset += runs[i++].length) {
        for (uint64_t at = 0; runs[i].position != HOLE && at < runs[i].length;) {
            const struct extent *extent = expectation_find(&found, runs[i].position + at);
            if (!extent)
                return directory_malformed(error);
            TRY(add_candidate(packer, (struct candidate){offset + at, *extent, OF_OLD_FILE},
                              error));
            at += extent->length;
        }
    }
    return OK;
}

static int by_offset(const void *a, const void *b)
{
    const struct candidate *left = a, *right = b;
    if (left->offset != right->offset)
        return left->offset > right->offset ? 1 : -1;
    return (int)left->origin - (int)right->origin;
}

static status list_candidates(struct packer *packer, const struct packing *packing,
                              struct error *error)
{
    const char *name = packing->name;
    const struct leftover *all = leftovers_data(&packer->leftovers);
    packer->candidates.size = 0;
    TRY(buffer_reserve(&packer->candidates, 0, error));
    if (packing->old && !packer->distrusts && !packer->store->directory.is_old)
        TRY(add_old_file(packer, packing, error));

    while (packer->next_inherited < packer->inherited &&
           name_compare(all[packer->next_inherited].name, name) < 0)
        packer->next_inherited++;
    for (size_t i = packer->next_inherited;
         !packer->distrusts && i < packer->inherited && strcmp(all[i].name, name) == 0; i++)
        TRY(add_candidate(packer, (struct candidate){all[i].offset, all[i].extent, OF_EARLIER_PUT},
                          error));
    for (size_t i = packer->committed; i-- > packer->inherited && all[i].name == name;)
        TRY(add_candidate(packer, (struct candidate){all[i].offset, all[i].extent, OF_THIS_PUT},
                          error));
    qsort(packer->candidates.data, packer->candidates.size / sizeof(struct candidate),
          sizeof(struct candidate), by_offset);
    return OK;
}

/* Sets `*fits` if the source's next bytes can be the extent's. Part of a slot is kept only if the
 * data still ends there, or a file that grows would come to lie in ever more slots. */
static status compare(struct packer *packer, struct source *source, const struct extent *extent,
                      bool *same, bool *fits, struct error *error)
{
    size_t capacity = store_capacity(packer->store), got;
    uint8_t hash[SHA256_BYTES];
    const uint8_t *data;
    TRY(source_peek(source, max64(extent->length, capacity), &data, &got, error));
    *same = got >= extent->length;
    if (*same) {
        extent_hash(hash, data, extent->length, capacity);
        *same = crypto_verify_32(hash, extent->hash) == 0;
    }
    *fits = *same && got == extent->length;
    return OK;
}

static status add_run(struct packer *packer, struct packing *packing, struct run run,
                      struct error *error)
{
    struct observer *observer = packer->store->memory->observer;
    listing_last(packing->listing)->size += run.length;
    packer->done += run.length;
    TRY(listing_add_run(packing->listing, listing_last(packing->listing), run, error));
    return observer_progress(observer, packer->dry ? "comparing" : "storing", packer->done,
                             packer->done <= packer->total ? packer->total : 0, error);
}

/* Takes the source's next bytes from a candidate, if one has them. `*next` moves on through them.
 */
static status reuse(struct packer *packer, struct packing *packing, const struct candidate **next,
                    bool *reused, struct error *error)
{
    const struct candidate *end =
        (struct candidate *)(packer->candidates.data + packer->candidates.size);
    struct source *source = packing->source;
    bool compared = false, confirmed = false;
    *reused = false;
    for (; *next < end && (*next)->offset <= source->offset; ++*next) {
        const struct extent *extent = &(*next)->extent;
        bool same;
        if ((*next)->offset < source->offset)
            continue;
        TRY(compare(packer, source, extent, &same, reused, error));
        compared = true;
        confirmed |= same;
        if (*reused) {
            packing->reused_old |= (*next)->origin == OF_OLD_FILE;
            source_skip(source, extent->length);
            return add_run(packer, packing, (struct run){extent->position, extent->length}, error);
        }
    }
    packing->contradicts |= compared && !confirmed;
    return OK;
}

/* Sends up to a slot's worth of the source's next bytes, and sets `*got`. */
static status send_next(struct packer *packer, struct packing *packing, bool continues, size_t *got,
                        struct error *error)
{
    struct source *source = packing->source;
    struct edit *edit = &packer->edit;
    uint8_t *to;
    size_t room;
    TRY(begin_edit(packer, error));
    TRY(edit_room(edit, source_expected(source), &to, &room, error));
    struct leftover leftover = {packing->name, .offset = source->offset};
    TRY(source_read(source, to, room, got, error));
    if (*got == 0)
        return OK;
    struct run run;
    size_t extents = writer_extent_count(&edit->writer);
    TRY(edit_fill(edit, *got, continues, &run, error));
    leftover.extent.position = run.position;
    if (writer_extent_count(&edit->writer) > extents)
        TRY(buffer_append(&packer->leftovers.items, &leftover, sizeof leftover, error));
    packing->sent = true;
    TRY(add_run(packer, packing, run, error));
    return edit_is_checkpoint_due(edit) ? checkpoint(packer, error) : OK;
}

status packer_pack(struct packer *packer, struct packing *packing, struct error *error)
{
    struct source *source = packing->source;
    struct entry *entry = listing_last(packing->listing);
    entry->size = entry->run_count = 0;
    packing->reused_old = packing->sent = packing->contradicts = false;
    TRY(list_candidates(packer, packing, error));
    const struct candidate *next = (struct candidate *)packer->candidates.data;
    for (bool continues = false;;) {
        uint64_t hole;
        TRY(source_skip_hole(source, &hole, error));
        if (hole > 0)
            TRY(add_run(packer, packing, (struct run){HOLE, hole}, error));
        bool reused;
        TRY(reuse(packer, packing, &next, &reused, error));
        continues &= hole == 0 && !reused;
        if (reused)
            continue;

        /* Past the expected end, look before beginning a change that may have nothing in it. */
        const uint8_t *data;
        size_t got = 1;
        if (source_expected(source) == 0 && !continues)
            TRY(source_peek(source, 1, &data, &got, error));
        packing->sent |= got > 0 && packer->dry;
        if (got > 0 && !packer->dry)
            TRY(send_next(packer, packing, continues, &got, error));
        if (got == 0 || packer->dry)
            return OK;
        continues = true;
    }
}

/* The extents that were written for it may share slots with others. Those can be rewritten only
 * once they are stored. */
status packer_reject(struct packer *packer, struct error *error)
{
    return checkpoint(packer, error);
}

status packer_finish(struct packer *packer, const struct listing *old, const struct listing *next,
                     struct error *error)
{
    TRY(begin_edit(packer, error));
    TRY(edit_replace(&packer->edit, old, next, error));
    TRY(edit_clear_leftovers(&packer->edit, leftovers_data(&packer->leftovers), packer->committed,
                             error));
    return edit_commit(&packer->edit, error);
}
