/* Clears the bucket's cache of copies that are of no more use to this process. */
#include <stdio.h>

#include "common/base/scope.h"
#include "daemon/storage/portions.h"

#define FOLDER_CHARS ((size_t)2 * ID_BYTES)

void copies_forget(struct disk *disk, const Ismr__Portions *portions)
{
    for (size_t i = 0; i < portions->n_portions; i++) {
        char name[BLOB_NAME_BYTES];
        portions_name(name, portions, portions->portions[i]->segment);
        disk->blobs.forget(&disk->blobs, name);
    }
}

static int compare_segment(const void *segment, const void *portion)
{
    uint64_t wanted = *(const uint64_t *)segment;
    uint64_t found = (*(Ismr__Portion *const *)portion)->segment;
    return (wanted > found) - (wanted < found);
}

void copies_forget_others(struct disk *disk, const Ismr__Portions *portions)
{
    SCOPED(buffer_free) struct buffer names = {0};
    struct error ignored;
    char sample[BLOB_NAME_BYTES];
    portions_name(sample, portions, 1);
    ignore(disk->blobs.list_copies(&disk->blobs, &names, &ignored));
    for (size_t at = 0; at < names.size; at += BLOB_NAME_BYTES) {
        const char *name = (const char *)names.data + at;
        uint64_t volume, segment;
        if (strncmp(name, sample, FOLDER_CHARS + 1) == 0 &&
            segment_parse(name + FOLDER_CHARS + 1, &volume, &segment) &&
            volume == portions->volume &&
            !bsearch(&segment, portions->portions, portions->n_portions, sizeof(Ismr__Portion *),
                     compare_segment))
            disk->blobs.forget(&disk->blobs, name);
    }
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* The copies of one folder, in the order of their names. */
struct folder_copies {
    char folder[FOLDER_CHARS + 1];
    const char *names;
    size_t count;
    bool *listed;
};

static status note_listed(void *context, const char *word, uint64_t size, uint64_t stored,
                          struct error *error)
{
    (void)size, (void)stored, (void)error;
    const struct folder_copies *copies = context;
    char name[2 * BLOB_NAME_BYTES];
    snprintf(name, sizeof name, "%s/%s", copies->folder, word);
    const char *found = bsearch(name, copies->names, copies->count, BLOB_NAME_BYTES, compare_names);
    if (found)
        copies->listed[(found - copies->names) / BLOB_NAME_BYTES] = true;
    return OK;
}

static status prune_folder(const struct blobs *blobs, const char *names, size_t count,
                           struct error *error)
{
    SCOPED(free_pointer) bool *listed = scoped_calloc(count, sizeof *listed);
    if (!listed)
        return FAIL_MEMORY(error);
    struct folder_copies copies = {.names = names, .count = count, .listed = listed};
    memcpy(copies.folder, names, FOLDER_CHARS);
    TRY(blobs->list(blobs, copies.folder, note_listed, &copies, error));
    for (size_t i = 0; i < count; i++)
        if (!listed[i])
            blobs->forget(blobs, names + i * BLOB_NAME_BYTES);
    return OK;
}

status copies_prune(struct disk *disk, struct error *error)
{
    SCOPED(buffer_free) struct buffer names = {0};
    TRY(disk->blobs.list_copies(&disk->blobs, &names, error));
    const char *all = (const char *)names.data;
    if (names.size > 0)
        qsort(names.data, names.size / BLOB_NAME_BYTES, BLOB_NAME_BYTES, compare_names);
    for (size_t first = 0, end = 0; first < names.size; first = end) {
        while (end < names.size && strncmp(all + first, all + end, FOLDER_CHARS) == 0)
            end += BLOB_NAME_BYTES;
        TRY(prune_folder(&disk->blobs, all + first, (end - first) / BLOB_NAME_BYTES, error));
    }
    return OK;
}
