#include "daemon/storage/portions.h"

#include <sodium.h>

#include "common/net/message.h"

#define MAX_RUNS_A_SEGMENT ((uint64_t)1 << 16)

struct extent {
    uint64_t segment, words[EXTENT_WORDS];
    uint8_t checksum[RUN_CHECKSUM_BYTES];
};

struct described_portion {
    Ismr__Portion message;
    uint8_t checksum[RUN_CHECKSUM_BYTES];
};

static void add_checksum(uint8_t *sum, const uint8_t *part)
{
    for (size_t i = 0; i < RUN_CHECKSUM_BYTES; i++)
        sum[i] ^= part[i];
}

/* Tags are linear in the data, so a sum of the tags themselves would let two alterations cancel. */
void checksum_add_run(uint8_t checksum[RUN_CHECKSUM_BYTES], const struct run *run)
{
    uint8_t hash[RUN_CHECKSUM_BYTES];
    crypto_generichash(hash, sizeof hash, (const uint8_t *)run->tags, run->units * TAG_BYTES, NULL,
                       0);
    add_checksum(checksum, hash);
}

static bool continues(const struct extent *extent, const struct run_place *run)
{
    uint64_t count = extent->words[EXTENT_COUNT];
    return extent->segment == run->segment && extent->words[EXTENT_NUMBER] + count == run->number &&
           extent->words[EXTENT_PLACE] + count == run->place;
}

status portion_list_add(struct portion_list *list, const struct run_place *run, struct error *error)
{
    size_t count = list->extents.size / sizeof(struct extent);
    if (count == 0 || !continues((struct extent *)list->extents.data + count - 1, run)) {
        struct extent fresh = {.segment = run->segment,
                               .words = {[EXTENT_NUMBER] = run->number,
                                         [EXTENT_RANK] = list->runs,
                                         [EXTENT_PLACE] = run->place}};
        TRY(buffer_append(&list->extents, &fresh, sizeof fresh, error));
        count++;
    }
    struct extent *last = (struct extent *)list->extents.data + count - 1;
    last->words[EXTENT_COUNT]++;
    add_checksum(last->checksum, run->checksum);
    list->runs++;
    return OK;
}

static int by_segment(const void *a, const void *b)
{
    const struct extent *x = a, *y = b;
    if (x->segment != y->segment)
        return x->segment < y->segment ? -1 : 1;
    return x->words[EXTENT_RANK] < y->words[EXTENT_RANK] ? -1 : 1;
}

status portion_list_finish(struct portion_list *list, const struct folder *folder, uint64_t volume,
                           size_t slot_bytes, const uint8_t key[CHECKSUM_KEY_BYTES],
                           struct error *error)
{
    struct extent *extents = (struct extent *)list->extents.data;
    size_t count = list->extents.size / sizeof *extents, segments = 0;
    if (count > 0)
        qsort(extents, count, sizeof *extents, by_segment);
    for (size_t i = 0; i < count; i++)
        segments += i == 0 || extents[i].segment != extents[i - 1].segment;
    TRY(buffer_resize(&list->words, count * sizeof extents->words, error));
    TRY(buffer_resize(&list->portions, segments * sizeof(struct described_portion), error));
    TRY(buffer_resize(&list->pointers, segments * sizeof(Ismr__Portion *), error));

    Ismr__Portions *all = &list->message;
    ismr__portions__init(all);
    sodium_hex2bin(list->memory, ID_BYTES, folder->name, (size_t)2 * ID_BYTES, NULL, NULL, NULL);
    memcpy(list->key, key, CHECKSUM_KEY_BYTES);
    all->memory = message_bytes(list->memory, ID_BYTES);
    all->volume = volume;
    all->slot_bytes = (uint32_t)slot_bytes;
    all->checksum_key = message_bytes(list->key, CHECKSUM_KEY_BYTES);
    all->portions = (Ismr__Portion **)list->pointers.data;

    struct described_portion *portion = NULL;
    for (size_t i = 0; i < count; i++) {
        uint64_t *words = (uint64_t *)list->words.data + i * EXTENT_WORDS;
        if (!portion || portion->message.segment != extents[i].segment) {
            portion = (struct described_portion *)list->portions.data + all->n_portions;
            ismr__portion__init(&portion->message);
            portion->message.segment = extents[i].segment;
            portion->message.extents = words;
            portion->message.checksum = message_bytes(portion->checksum, RUN_CHECKSUM_BYTES);
            all->portions[all->n_portions++] = &portion->message;
        }
        memcpy(words, extents[i].words, sizeof extents->words);
        portion->message.n_extents += EXTENT_WORDS;
        add_checksum(portion->checksum, extents[i].checksum);
    }
    buffer_free(&list->extents);
    return OK;
}

void portion_list_free(struct portion_list *list)
{
    buffer_free(&list->extents);
    buffer_free(&list->words);
    buffer_free(&list->portions);
    buffer_free(&list->pointers);
    sodium_memzero(list, sizeof *list);
}

void portions_name(char name[BLOB_NAME_BYTES], const Ismr__Portions *portions, uint64_t segment)
{
    struct folder folder;
    sodium_bin2hex(folder.name, sizeof folder.name, portions->memory.data, ID_BYTES);
    segment_name(name, &folder, portions->volume, segment);
}

size_t portions_run_bytes(const Ismr__Portions *portions)
{
    return run_slots(portions->slot_bytes) * portions->slot_bytes;
}

uint64_t portion_runs(const Ismr__Portion *portion)
{
    uint64_t runs = 0;
    for (size_t at = 0; at < portion->n_extents; at += EXTENT_WORDS)
        runs += portion->extents[at + EXTENT_COUNT];
    return runs;
}

static bool is_sound(const Ismr__Portion *portion)
{
    if (portion->checksum.len != RUN_CHECKSUM_BYTES || portion->n_extents % EXTENT_WORDS != 0)
        return false;
    for (size_t at = 0; at < portion->n_extents; at += EXTENT_WORDS) {
        const uint64_t *extent = portion->extents + at;
        if (extent[EXTENT_NUMBER] >= MAX_RUNS || extent[EXTENT_RANK] >= MAX_RUNS ||
            extent[EXTENT_PLACE] >= MAX_RUNS_A_SEGMENT || extent[EXTENT_COUNT] > MAX_RUNS_A_SEGMENT)
            return false;
    }
    return portion_runs(portion) > 0 && portion_runs(portion) <= MAX_RUNS_A_SEGMENT;
}

status portions_check(const Ismr__Portions *portions, struct error *error)
{
    bool sound = portions && portions->memory.len == ID_BYTES && portions->slot_bytes > 0 &&
                 portions->slot_bytes <= MAX_SLOT_BYTES &&
                 portions->checksum_key.len == CHECKSUM_KEY_BYTES;
    for (size_t i = 0; sound && i < portions->n_portions; i++)
        sound = is_sound(portions->portions[i]) &&
                (i == 0 || portions->portions[i]->segment > portions->portions[i - 1]->segment);
    return sound ? OK : FAIL(error, ERR_INVALID, "the task's runs are ill-formed");
}
