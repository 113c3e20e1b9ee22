/* The directory's tree against a model, with slots in memory. */
#include <stdio.h>

#include <sodium.h>

#include "client/lib/directory/extent_format.h"
#include "client/lib/directory/tree_rewrite.h"
#include "common/base/scope.h"
#include "tests/unit/unit.h"

enum {
    KEYS = 20000,
    MOST_PAGES = 100000,
    LONG_VALUE = 5000
};

/* Each page gets a group of slots to itself, however long it is. */
static struct {
    struct tree tree;
    struct buffer pages[MOST_PAGES];
    size_t written, live, loaded, batches;
    uint64_t version;
    uint32_t model[KEYS]; /* for each key, 0 or the seed of its value */
} world;

static uint64_t spacing(void)
{
    return group_slots(world.tree.capacity) * world.tree.capacity;
}

static struct buffer *page_of(struct slice reference)
{
    struct buffer *page = &world.pages[position_load(reference.data) / spacing()];
    ck_assert_ptr_nonnull(page->data);
    return page;
}

static status load(void *context, const struct slice *references, size_t count,
                   struct buffer *contents, struct error *error)
{
    (void)context;
    world.loaded += count;
    world.batches++;
    for (size_t i = 0; i < count; i++)
        TRY(buffer_append(&contents[i], page_of(references[i])->data, page_of(references[i])->size,
                          error));
    return OK;
}

static status store(void *context, struct slice content, struct buffer *reference,
                    struct error *error)
{
    (void)context;
    ck_assert_uint_lt(world.written, MOST_PAGES);
    struct extent extent = {world.written * spacing(), 1, 1, world.version, .pin = PIN_SET};
    world.live++;
    TRY(buffer_append(&world.pages[world.written++], content.data, content.size, error));
    return reference_add(reference, &extent, error);
}

static status release(void *context, struct slice reference, struct error *error)
{
    (void)context, (void)error;
    buffer_free(page_of(reference));
    world.live--;
    return OK;
}

static void start(size_t capacity)
{
    memset(&world, 0, sizeof world);
    world.tree = (struct tree){capacity, load, NULL, NULL};
    ASSERT_OK(tree_plant(&world.tree, 0, (struct slice){0}, &err));
}

static void finish(void)
{
    tree_free(&world.tree);
    for (size_t i = 0; i < world.written; i++)
        buffer_free(&world.pages[i]);
}

static struct slice key_of(char text[16], uint32_t number)
{
    return (struct slice){(uint8_t *)text, (size_t)snprintf(text, 16, "key%06u", number)};
}

static struct slice value_of(uint8_t bytes[LONG_VALUE], uint32_t seed)
{
    size_t size = seed == 0 ? 0 : seed % 997 == 0 ? LONG_VALUE : 1 + seed % 60;
    memset(bytes, (int)(seed % 251), size);
    return (struct slice){bytes, size};
}

static void set(struct updates *updates, uint32_t number, uint32_t seed)
{
    char key[16];
    uint8_t value[LONG_VALUE];
    world.model[number] = seed;
    ASSERT_OK(updates_add(updates, key_of(key, number), value_of(value, seed), &err));
}

/* Leaves the new tree with only its top page loaded. */
static void apply(struct updates *updates)
{
    SCOPED(items_free) struct items top = {0};
    unsigned level;
    world.version++;
    ASSERT_OK(tree_rewrite(&world.tree, updates, &(struct page_writer){store, release, NULL, NULL},
                           &top, &level, &err));
    updates_free(updates);
    tree_free(&world.tree);
    ASSERT_OK(tree_plant(&world.tree, level, slice_of(&top.bytes), &err));
}

static void fill(void)
{
    struct updates updates = {0};
    for (uint32_t number = 0; number < KEYS; number++)
        set(&updates, number, 1 + number % 50);
    apply(&updates);
}

struct reading {
    uint32_t next;
    size_t pages;
};

static status check_item(void *context, struct slice key, struct slice value, struct error *error)
{
    struct reading *reading = context;
    char text[16];
    uint8_t bytes[LONG_VALUE];
    while (reading->next < KEYS && world.model[reading->next] == 0)
        reading->next++;
    bool right = reading->next < KEYS && slice_compare(key, key_of(text, reading->next)) == 0 &&
                 slice_compare(value, value_of(bytes, world.model[reading->next])) == 0;
    reading->next++;
    return right ? OK : FAIL(error, ERR_CORRUPT, "at key %u", reading->next - 1);
}

static status count_page(void *reading, struct slice reference, struct error *error)
{
    (void)reference, (void)error;
    ((struct reading *)reading)->pages++;
    return OK;
}

/* Gives the pages that held the keys. */
static size_t check_range(uint32_t first, uint32_t end)
{
    char low[16], high[16];
    struct bounds bounds = {key_of(low, first), key_of(high, end)};
    struct reading reading = {.next = first};
    ASSERT_OK(tree_scan(&world.tree, (struct selection){&bounds, 1, 0},
                        (struct visitor){check_item, count_page, &reading}, &err));
    while (reading.next < end && world.model[reading.next] == 0)
        reading.next++;
    ck_assert_uint_eq(reading.next, end);
    return reading.pages;
}

START_TEST(random_batches_match_a_model_and_leak_no_page)
{
    start(_i == 0 ? 84 : 16340);
    for (unsigned round = 0; round < 60; round++) {
        struct updates updates = {0};
        uint32_t first = randombytes_uniform(KEYS), count = 1U << randombytes_uniform(14);
        uint32_t step = 1 + randombytes_uniform(3), removing = randombytes_uniform(3) == 0;
        for (uint32_t i = 0; i < count; i++)
            set(&updates, (first + i * step) % KEYS, removing ? 0 : randombytes_uniform(5000));
        apply(&updates);
        first = randombytes_uniform(KEYS);
        check_range(first, first + randombytes_uniform(KEYS - first + 1));
        ck_assert_uint_eq(check_range(0, KEYS), world.live);
    }
    finish();
}
END_TEST

START_TEST(one_key_costs_one_page_of_each_level)
{
    start(84);
    fill();
    unsigned levels = world.tree.top->level;
    ck_assert_uint_ge(levels, 2);
    world.loaded = 0;
    check_range(KEYS / 2, KEYS / 2 + 1);
    ck_assert_uint_eq(world.loaded, levels);

    struct updates updates = {0};
    size_t before = world.written;
    set(&updates, KEYS / 2, 7);
    apply(&updates);
    ck_assert_uint_le(world.written - before, 2 * levels);
    world.batches = 0;
    check_range(0, KEYS);
    ck_assert_uint_eq(world.batches, levels);
    finish();
}
END_TEST

START_TEST(a_tree_shrinks_with_its_content)
{
    start(84);
    fill();
    struct updates updates = {0};
    size_t full = world.live;
    for (uint32_t number = 0; number < KEYS; number++)
        if (number % 100 != 0)
            set(&updates, number, 0);
    apply(&updates);
    ck_assert_uint_lt(world.live, full / 10);
    for (uint32_t number = 0; number < KEYS; number += 100)
        set(&updates, number, 0);
    apply(&updates);
    ck_assert_uint_eq(world.live, 0);
    ck_assert_uint_eq(world.tree.top->level, 0);
    finish();
}
END_TEST

START_TEST(keys_out_of_order_are_refused)
{
    static const uint8_t items[] = {0, 1, 'b', 1, 'x', 0, 1, 'a', 1, 'x'};
    SCOPED(item_cursor_free)
    struct item_cursor cursor = item_cursor_over((struct slice){items, sizeof items});
    ASSERT_OK(item_cursor_next(&cursor, &err));
    ck_assert_int_eq(item_cursor_next(&cursor, &err), ERR_CORRUPT);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_batches_match_a_model_and_leak_no_page, 0, 2);
    tcase_add_test(tests, one_key_costs_one_page_of_each_level);
    tcase_add_test(tests, a_tree_shrinks_with_its_content);
    tcase_add_test(tests, keys_out_of_order_are_refused);
}
