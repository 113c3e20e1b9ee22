#include "client/lib/table/updater/columns.h"

#include "client/lib/table/input/header.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"

/* Names match as --key does. `guess` is tried first, since most inputs keep the table's order. */
static status find_column(const struct manifest *table, ismr_text name, size_t guess, size_t *place,
                          struct error *error)
{
    size_t count = table->fields->n_columns, matches = 0;
    *place = guess;
    if (guess < count && text_equal(name, table->columns[guess]))
        return OK;
    SCOPED(free_pointer) char *given = scoped_calloc(name.size + 1, 1);
    SCOPED(key_name_free) struct key_name sought = {0};
    if (!given)
        return FAIL_MEMORY(error);
    TRY(key_name_set(&sought, memcpy(given, name.data, name.size), error));
    TRY(key_name_find(&sought, table->columns, count, &matches, place, error));
    if (matches == 1)
        return OK;
    char theirs[LISTING_BYTES], ours[LISTING_BYTES];
    header_list(&name, 1, theirs);
    header_list(table->columns, count, ours);
    return FAIL(error, ERR_INVALID,
                "the table has no column %s; it has %s. To add a column, publish the table again",
                theirs, ours);
}

static void announce_missing(const struct column_map *map)
{
    size_t missing = 0;
    for (size_t i = 0; i < map->table->fields->n_columns; i++)
        if (!map->values[i].data)
            map->values[missing++] = map->table->columns[i];
    char listing[LISTING_BYTES];
    header_list(map->values, missing, listing);
    if (missing > 0)
        observer_notice(map->observer, "the input lacks %s, so its rows have %s empty", listing,
                        missing == 1 ? "that column" : "those columns");
}

static status take_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                          struct error *error)
{
    struct column_map *map = context;
    const Ismr__Manifest *fields = map->table->fields;
    map->count = count;
    map->places = calloc(count, sizeof *map->places);
    map->values = calloc(fields->n_columns, sizeof *map->values);
    if (!map->places || !map->values)
        return FAIL_MEMORY(error);
    for (size_t i = 0; i < count; i++) {
        size_t *place = &map->places[i];
        *place = fields->key_column;
        if (i != key_column)
            TRY(find_column(map->table, columns[i], i, place, error));
        if (map->values[*place].data) {
            char listing[LISTING_BYTES];
            header_list(&map->table->columns[*place], 1, listing);
            return FAIL(error, ERR_INVALID, "two of the input's columns stand for %s", listing);
        }
        map->values[*place] = text_from("");
    }
    announce_missing(map);
    for (size_t i = 0; i < fields->n_columns; i++)
        map->values[i] = text_from("");
    return map->next.header(map->next.context, map->table->columns, fields->n_columns,
                            fields->key_column, error);
}

static status take_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    struct column_map *map = context;
    for (size_t i = 0; i < map->count; i++)
        map->values[map->places[i]] = values[i];
    return map->next.row(map->next.context, map->values, line, error);
}

struct input_sink column_map_sink(struct column_map *map)
{
    return (struct input_sink){take_header, take_row, map};
}

void column_map_free(struct column_map *map)
{
    free(map->places);
    free(map->values);
}
