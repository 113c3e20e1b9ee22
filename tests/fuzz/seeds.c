#include "tests/fuzz/seeds.h"

#include "client/lib/handle.h"
#include "client/lib/home/container.h"
#include "client/lib/home/keyring.h"
#include "client/lib/home/recovery_key.h"
#include "client/lib/table/format/entry.h"
#include "client/lib/table/format/key_derivation.h"
#include "client/lib/table/format/rows.h"
#include "tests/fuzz/disk.h"
#include "tests/fuzz/parsers.h"
#include "tests/fuzz/shelf.h"

static struct error error;

void seed_write(const char *target, struct buffer *input)
{
    static unsigned count;
    MUST(directory_make(fuzz_path("%s", target), &error));
    MUST(file_write(fuzz_path("%s/made-%u", target, count++), input->data, input->size, 0, &error));
    buffer_free(input);
}

static void seed_piece(const char *target, uint8_t control, const void *data, size_t size)
{
    struct buffer input = {0};
    piece_append(&input, control, data, size);
    seed_write(target, &input);
}

/* A home with a passphrase and one without, each with this record and an export of it. */
static void seed_home(struct record record)
{
    /* One pass over 8 KiB, a salt, and then a vault that is settled and holds a key of zeros. */
    static const uint8_t vault[RECIPE_BYTES + 65] = {[0] = 1, [4] = 8, [RECIPE_BYTES] = 1};
    static const uint8_t keys[64] = {9, [32] = 9};
    SCOPED(buffer_free) struct buffer export = {0};
    strcpy(record.name, "s");
    record.has_owner = true;
    MUST(buffer_append(&export, vault, RECIPE_BYTES, &error));
    MUST(record_encode(&record, &export, &error));

    struct buffer input = {0};
    piece_append(&input, AS_EXPORT | IN_CONTAINER | UNDER_RECIPE, export.data, export.size);
    piece_append(&input, AS_JOURNAL | IN_CONTAINER, "\10\1", 2);
    seed_write("keyfiles", &input);
    uint8_t sealed = IN_CONTAINER | UNDER_VAULT;
    piece_append(&input, AS_VAULT | IN_CONTAINER | UNDER_RECIPE, vault, sizeof vault);
    piece_append(&input, AS_IDENTITY | sealed, keys, 32);
    piece_append(&input, AS_PUBLIC_HALF | sealed, keys, sizeof keys);
    piece_append(&input, AS_KEY | sealed, export.data + RECIPE_BYTES, export.size - RECIPE_BYTES);
    seed_write("keyfiles", &input);
}

static void seed_record(struct record *record)
{
    SCOPED(buffer_free) struct buffer plain = {0};
    SCOPED(buffer_free) struct buffer file = {0};
    record->recovery.set = true;
    memset(record->recovery.box_key, 9, KEY_BYTES);
    MUST(buffer_append(&plain, "\1", 1, &error));
    MUST(record_encode(record, &plain, &error));
    MUST(container_wrap(&file, "fuzzfuzz", plain.data + 1, plain.size - 1, &error));
    seed_piece("keyring", AS_RECORD, plain.data + 1, plain.size - 1);
    seed_piece("keyring", AS_CONTAINER, file.data, file.size - 32);
    seed_piece("keyring", AS_ESCROW, plain.data, plain.size);
}

struct rows_kept {
    struct buffer *rows;
    size_t row_bytes;
};

static status keep_row(void *context, const uint8_t *row, struct error *failure)
{
    const struct rows_kept *kept = context;
    return buffer_append(kept->rows, row, kept->row_bytes, failure);
}

static void seed_manifest(const struct buffer *label)
{
    SCOPED(manifest_free) struct manifest manifest = {0};
    SCOPED(buffer_free) struct buffer body = {0};
    struct piece packed = {0, label->data + SIGNATURE_BYTES, label->size - SIGNATURE_BYTES};
    MUST(manifest_decode(&manifest, packed.data, packed.size, &error));
    MUST(buffer_resize(&body, manifest.symmetric ? ENTRY_NONCE_BYTES : 0, &error));
    MUST(entry_encode((ismr_text[]){{"b", 1}, {"caf\xc3\xa9", 5}}, 2, &body, &error));
    if (manifest.symmetric) {
        MUST(buffer_resize(&body, body.size + ENTRY_OVERHEAD_BYTES - ENTRY_NONCE_BYTES, &error));
        entry_seal(body.data, body.size - ENTRY_OVERHEAD_BYTES, &(struct key_secret){0});
    }
    struct buffer rows = {0}, input = {0};
    SCOPED(packer_free) struct packer packer = {.row_bytes = manifest.row_bytes, .emit = keep_row};
    struct rows_kept kept = {&rows, manifest.row_bytes};
    packer.context = &kept;
    for (unsigned i = 0; i < 3; i++)
        MUST(packer_add(&packer, body.data, body.size, &error));
    MUST(packer_pad(&packer, packer.rows + 1, &error));
    piece_append(&input, AS_MANIFEST, packed.data, packed.size);
    piece_append(&input, 0, rows.data, rows.size);
    buffer_free(&rows);
    seed_write("descriptor", &input);
    seed_piece("descriptor", AS_LABEL, label->data, label->size);
}

void seed_from_home(const char *home)
{
    SCOPED(buffer_free) struct buffer names = {0};
    ismr *client = ismr_open(home);
    REQUIRE(client);
    MUST(keyring_names(&client->home, &names, &error));
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at, *text;
        SCOPED(record_free) struct record record = {0};
        MUST(keyring_load(&client->home, name, &record, &error));
        seed_record(&record);
        seed_home(record);
        if (record.is_table) {
            REQUIRE(ismr_share(client, name, &text) == ISMR_OK);
            seed_piece("descriptor", AS_DESCRIPTOR, text, strlen(text));
            seed_manifest(&record.now.label);
        } else {
            MUST(snapshot_copy(&record.next, &record.now, &error));
            MUST(buffer_resize(&record.store.token, record.store.scheme->token_bytes, &error));
            seed_record(&record);
        }
    }
    ismr_close(client);
}

/* Gathers each kind of item. */
static void gather_sample(struct directory *directory)
{
    static const struct entry entries[] = {
        {.name = "a", .type = ENTRY_DIRECTORY, .mode = 0755, .has_owner = true, .group = 7},
        {.name = "a/file", .type = ENTRY_FILE, .mode = 0644, .seconds = -1, .hard_link = 9},
        {.name = "a/link", .type = ENTRY_LINK, .target = "../b"},
        {.name = "a/more/deep", .type = ENTRY_FILE, .nanoseconds = 5, .stamp = 4},
        {.name = "b", .type = ENTRY_FILE, .epoch = 3},
    };
    SCOPED(listing_free) struct listing listing = {0};
    MUST(spans_add(&directory->occupied, (struct span){0, 12, 1}, &error));
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        struct extent extent = {2 * i * PAGE_CAPACITY, 100 * i + 1, 5, 1, .pin = (enum pin)(i % 3)};
        MUST(listing_add(&listing, &entries[i], &error));
        struct entry *entry = listing_last(&listing);
        MUST(directory_set_extent(directory, &extent, true, &error));
        if (entry->type == ENTRY_FILE) {
            MUST(listing_add_run(&listing, entry, (struct run){HOLE, 4096}, &error));
            MUST(listing_add_run(&listing, entry, (struct run){extent.position, extent.length},
                                 &error));
        } else {
            MUST(directory_set_leftover(directory, &(struct leftover){"a/new", i, extent}, true,
                                        &error));
        }
        MUST(directory_set_entry(directory, &listing, entry, true, &error));
    }
}

/* Replaces `items` with those of a level above, whose children have up to three each. The product's
 * own pages are so large that a fuzzer would seldom hit a reference. */
static void add_level(struct shelf *shelf, struct items *items)
{
    SCOPED(items_free) struct items below = *items;
    SCOPED(item_cursor_free) struct item_cursor item = item_cursor_over(slice_of(&below.bytes));
    *items = (struct items){0};
    while (item.in.size > 0) {
        SCOPED(items_free) struct items page = {0};
        SCOPED(buffer_free) struct buffer first = {0};
        SCOPED(buffer_free) struct buffer reference = {0};
        while (item.in.size > 0 && page.count < 3) {
            MUST(item_cursor_next(&item, &error));
            MUST(buffer_append(&first, item.key.data, page.count == 0 ? item.key.size : 0, &error));
            MUST(items_add(&page, slice_of(&item.key), item.value, &error));
        }
        MUST(shelf_write(shelf, slice_of(&page.bytes), &reference, &error));
        MUST(items_add(items, slice_of(&first), slice_of(&reference), &error));
    }
}

static void seed_directory(unsigned levels, uint8_t control)
{
    SCOPED(shelf_free) struct shelf shelf = {.end = 16};
    SCOPED(directory_free) struct directory directory = shelf_directory(&shelf);
    SCOPED(items_free) struct items top = {0};
    SCOPED(buffer_free) struct buffer root = {0};
    unsigned level;
    MUST(tree_plant(&directory.tree, 0, (struct slice){0}, &error));
    gather_sample(&directory);
    MUST(tree_rewrite(&directory.tree, &directory.updates, NULL, &top, &level, &error));
    for (; level < levels; level++)
        add_level(&shelf, &top);
    updates_free(&directory.updates);
    tree_free(&directory.tree);
    MUST(tree_plant(&directory.tree, level, slice_of(&top.bytes), &error));
    MUST(shelf_save(&shelf, &directory, &root, &error));

    struct buffer input = {0};
    piece_append(&input, control, root.data, root.size);
    for (uint64_t slot = 0; slot < shelf.end; slot++) {
        const struct buffer *page = shelf_find(&shelf, slot);
        if (page)
            piece_append(&input, (uint8_t)slot, page->data, page->size);
    }
    seed_write("directory", &input);
}

static void seed_directories(void)
{
    for (unsigned levels = 0; levels < 3; levels++) {
        seed_directory(levels, AS_ROOT | THEN_GROW);
        seed_directory(levels, AS_ROOT | THEN_REMOVE);
        seed_directory(levels, AS_ROOT | THEN_UPROOT | 2 * THEN_REMOVE);
    }
}

static void seed_old_directory(void)
{
    /* Two spans. Then a directory, a file whose second run crosses a group, and a link. */
    static const char string[] = "\1\2\3"
                                 "\0\4\5\4\100\6"
                                 "\0\1a\1\7\0\0\1"
                                 "\1\2/b\0\7\0\0\1\2\5\11\200\6\200\177"
                                 "\0\1l\2\7\0\0\1\3a/b";
    static const char array[] = "\1\1\0\2\3\5";
    enum {
        SIZE = sizeof string - 1
    };
    seed_piece("directory", AS_OLD_STRING | THEN_GROW, string, SIZE);
    seed_piece("directory", AS_OLD_STRING | OF_ARRAY, array, sizeof array - 1);

    uint8_t image[21 + SIZE] = {[1] = 100, [9] = 7, [17] = SIZE};
    memcpy(image + 21, string, SIZE);
    seed_piece("directory", AS_OLD_IMAGE | THEN_UPROOT, image, sizeof image);

    /* The page in slot 102 has the addresses of the two that hold the string. */
    static const uint8_t root[17] = {1, 102, [9] = 7};
    static const uint8_t addresses[32] = {100, [8] = 7, [16] = 101, [24] = 7};
    struct buffer input = {0};
    piece_append(&input, AS_OLD_ROOT | 2 * THEN_REMOVE, root, sizeof root);
    piece_append(&input, 100, string, 20);
    piece_append(&input, 101, string + 20, SIZE - 20);
    piece_append(&input, 102, addresses, sizeof addresses);
    seed_write("directory", &input);
}

static void seed_text(const char *target, const char *text)
{
    struct buffer input = {0};
    MUST(buffer_append(&input, text, strlen(text), &error));
    seed_write(target, &input);
}

#define SOME_KEY "aaaqeayeaudaocajbifqydiob4ibceqtcqkrmfyydenbwha5dypq"

/* Each kind of damage to each file, and some bytes at the start of each of a file's first pages. */
static void seed_disk(void)
{
    seed_write("disk", &(struct buffer){0});
    for (unsigned control = 0; control < 8 * DAMAGES; control++)
        seed_piece("disk", (uint8_t)control, (uint8_t[]){(uint8_t)(12 + control), 1}, 2);
    for (unsigned control = 0; control < 8 * DAMAGES; control++)
        seed_piece("disk", (uint8_t)(WITH_PACKING | control), (uint8_t[]){100, 1}, 2);
    for (uint8_t page = 0; page < 12; page++) {
        uint8_t at_page[] = {0x8c, (uint8_t)(0x80 | page % 4 << 5), page / 4, 0xff, 0x7f};
        for (unsigned file = 4; file < 6; file++)
            seed_piece("disk", (uint8_t)(file * DAMAGES), at_page, sizeof at_page);
        seed_piece("disk", OF_FORMAT_1, at_page, sizeof at_page);
    }
}

void seed_from_nothing(void)
{
    seed_disk();
    seed_directories();
    seed_old_directory();
#define TEXT(literal)                                                                              \
    {                                                                                              \
        literal, sizeof(literal) - 1                                                               \
    }
    static const ismr_text sources[] = {
        TEXT("\0\0key,value\na,1\n\"b\"\"\",\"2\n3\"\n"),
        TEXT("\0\0\xef\xbb\xbfTitle\r\n\r\nkey;;x;x\r\n a ;1,5;;\r\n"),
        TEXT("\0\0sep=|\nid|key\n1|e\xcc\x81\n"),
        TEXT("\0\0\xff\xfek\0e\0y\0\t\0v\0\n\0a\0\t\0=\xd8\0\xde\n\0"),
        TEXT("\0\0\0\0\xfe\xff\0\0\0k\0\0\0e\0\0\0y\0\0\0\n"),
        TEXT("\1\0Cl\xe9,\x80\rx,y\r"),
        TEXT("\3\0one\ntwo\r\n\n three"),
        TEXT("\14\0key,\x93\xfa\n\x96\x7b,1\n"),
        TEXT("\x90\0# note\nkey,b\n1,2\n"),
        TEXT("\2\61# note\n1  \"a b\"\tc # d\n\n2 e\n"),
        TEXT("\0\100x;1;;\r\ny;\"2;\";z\r\n\x1a"),
        TEXT("\0\2// a\nkey\tb\n1\t\"x\n2\ty\" // b\n"),
        TEXT("\0\0{\"key\": 1.50, \"a\": [{}]}\n\n{\"b\": \"\\u00e9\", \"key\": null}\n"),
    };
#undef TEXT
    struct buffer input = {0};
    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        MUST(buffer_append(&input, sources[i].data, sources[i].size, &error));
        seed_write("input", &input);
    }
    seed_text("json",
              "{\"a\": -1.5e+3, \"\\u00e9\\n\": [true, {\"b\": null}, \"\\ud83d\\ude00\"]}");
    seed_text("text", "ISMR://" SOME_KEY "@[::1]:7470/");
    seed_text("text", "\xef\xbb\xbf# caf\xe9\r\"" SOME_KEY "\",\xc2\xa0me\r\n\x1a");
    seed_piece("keyfiles", AS_PASSPHRASE, "\xff\xfep\0\n\x4e\r\0\n\0", 10);
    piece_append(&input, 0, "\0\0\0\2hi\0\0\0\0\0\0", 12);
    piece_append(&input, 128, "\xfe\x80", 2);
    seed_write("frames", &input);

    struct recovery_key key;
    recovery_key_generate(&key);
    MUST(recovery_key_encode(&key, &input, &error));
    static const char url[] = "ismr://" SOME_KEY "@a:1\n";
    MUST(buffer_append(&input, url, strlen(url), &error));
    seed_piece("keyfiles", AS_RECOVERY_KEY, input.data, input.size);
    buffer_free(&input);
}
