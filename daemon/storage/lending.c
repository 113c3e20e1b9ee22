/* Rewrites that workers carry out. The daemon plans and commits them, and moves no data. */
#include "daemon/storage/rewrite_plan.h"

static status describe(struct rewrite *rewrite, struct error *error)
{
    struct volume *volume = rewrite->volume;
    for (size_t i = 0; i < rewrite->count; i++) {
        const struct run *run = &rewrite->moves[i].from;
        struct run_place place = {run->number, run->segment, run->place, {0}};
        checksum_add_run(place.checksum, run);
        TRY(portion_list_add(&rewrite->portions, &place, error));
    }
    TRY(portion_list_finish(&rewrite->portions, &volume->folder, volume->number,
                            volume->layout.slot_bytes, volume->keys[(volume->epoch + 1) % 2],
                            error));
    return writer_start(&rewrite->writer, error);
}

status rewrite_lend(struct rewrite **rewrite, struct contents *contents,
                    const Ismr__Portions **portions, uint64_t *output, struct error *error)
{
    struct volume *volume = volume_of(contents);
    enum rewrite_outcome outcome;
    VOLUME_USE(volume, false);
    if (!volume->converter)
        return OK;
    status result = rewrite_plan(rewrite, volume, true, &outcome, error);
    if (result == OK && outcome == REWRITE_ADVANCED && (result = describe(*rewrite, error)) == OK) {
        *portions = &(*rewrite)->portions.message;
        *output = (*rewrite)->writer.segment->number;
    } else {
        rewrite_close(rewrite);
    }
    return result;
}

void rewrite_note_progress(struct rewrite *rewrite, uint64_t runs)
{
    uint64_t more = min64(runs, rewrite->count) - min64(runs, rewrite->converted);
    rewrite->converted += more;
    rewrite->volume->converted += more;
}

static size_t description_bytes(const struct rewrite *rewrite)
{
    return sizeof(uint64_t) + rewrite->volume->layout.units * TAG_BYTES;
}

bool rewrite_fits(const struct rewrite *rewrite, const Ismr__Report *report)
{
    bool fits = report->result.len == rewrite->count * description_bytes(rewrite);
    for (size_t at = 0; fits && at < report->result.len; at += description_bytes(rewrite)) {
        uint64_t bytes = load64(report->result.data + at);
        fits = bytes > 0 && bytes <= rewrite->volume->layout.run_bytes;
    }
    return fits;
}

status rewrite_accept(struct rewrite **rewrite, const Ismr__Report *report, struct error *error)
{
    struct rewrite *done = *rewrite;
    struct volume *volume = done->volume;
    VOLUME_USE(volume, false);
    for (size_t i = 0; i < done->count; i++) {
        const uint8_t *description = report->result.data + i * description_bytes(done);
        struct run *run = &done->moves[i].to;
        *run = (struct run){.number = done->moves[i].from.number,
                            .epoch = done->epoch,
                            .bytes = load64(description),
                            .units = volume->layout.units};
        memcpy(run->tags, description + sizeof(uint64_t), run->units * TAG_BYTES);
        writer_place(&done->writer, run);
    }
    done->failed_slots = report->failed_slots;
    status result = rewrite_commit(done, error);
    if (result == OK)
        volume->folder.disk->counters->delegated_bytes += done->count * volume->layout.run_bytes;
    else if (result == ERR_NOT_FOUND) /* the volume is gone, and will not collect it */
        parcel_remove(volume->folder.disk, &done->portions.message, done->writer.segment->number);
    rewrite_close(rewrite);
    struct error ignored;
    ignore(volume_collect(volume, false, &ignored));
    return result;
}

void rewrite_take_back(struct rewrite **rewrite)
{
    struct volume *locked = volume_lock((*rewrite)->volume);
    FOR_SEGMENTS(segment, &(*rewrite)->sources)
    segment->doubtful = true;
    volume_leave(&locked);
    rewrite_abandon(rewrite);
}

bool contents_have_taken_back(struct contents *contents)
{
    struct volume *locked = volume_lock(volume_of(contents));
    bool any = false;
    FOR_SEGMENTS(segment, &locked->segments)
    any |= segment->doubtful;
    volume_leave(&locked);
    return any;
}

status contents_seal_token(struct contents *contents, const uint8_t key[KEY_BYTES],
                           struct buffer *sealed, struct error *error)
{
    VOLUME_USE(volume_of(contents), false);
    struct converter *converter = volume_of(contents)->converter;
    return converter ? converter->seal(converter, key, sealed, error)
                     : FAIL(error, ERR_NOT_FOUND, "the memory has been replaced");
}
