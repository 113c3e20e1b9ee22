#include "client/lib/table/input/delimited.h"

#include <inttypes.h>

#include "client/lib/table/input/fields.h"
#include "client/lib/table/input/spool.h"
#include "common/base/scope.h"

struct reading {
    struct lines *lines;
    const struct dialect *dialect;
    struct key_name *key;
    const struct input_sink *sink;
    struct fields row;
    struct sightings joined, kept_quotes;
};

static void reading_free(struct reading *reading)
{
    fields_free(&reading->row);
}

/* A writer that never quotes may start a value with a quote, which then swallows all up to the next
 * one. Its lines give that away, as each has a whole row's values. In TSV that is the likelier
 * reading. Elsewhere quotes are the rule, and the lines may well look so by chance. */
static status check_quotes(struct reading *reading, struct error *error)
{
    const struct fields *row = &reading->row;
    size_t width = reading->dialect->width;
    bool tabs = reading->dialect->syntax.delimiter == '\t' && row->joins_values;
    bool whole_rows =
        row->joins_lines ? row->bare_count >= max64(width, 1) : tabs && row->bare_count == width;
    if (tabs && whole_rows)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64
                    ": a quote here takes in the tabs %s, although each line is "
                    "a whole row without it. If quotes are ordinary text in this file, add --quote "
                    "none; if they do enclose values, add --quote double",
                    reading->lines->name, row->line,
                    row->joins_lines ? "and the lines that follow" : "that follow");
    if (row->joins_lines && (tabs || whole_rows))
        sighting_add(&reading->joined, row->line);
    if (row->kept_quotes)
        sighting_add(&reading->kept_quotes, row->line);
    return OK;
}

/* Reads the next row that is not blank. At the end, its count is 0. */
static status next_row(struct reading *reading, struct error *error)
{
    struct fields *row = &reading->row;
    const struct syntax *syntax = &reading->dialect->syntax;
    do {
        TRY(fields_read(row, reading->lines, syntax, error));
        if (syntax->quoting == QUOTES_ASSUMED)
            TRY(check_quotes(reading, error));
    } while (row->count > 0 && row->filled == 0);
    return OK;
}

/* Gives the sink the row in hand and all that follow. `namer` says what set the `columns`. */
static status send_rows(struct reading *reading, size_t columns, const char *namer,
                        struct error *error)
{
    struct fields *row = &reading->row;
    while (row->count > 0) {
        char spare[4], delimiter = reading->dialect->syntax.delimiter;
        if (row->filled > columns)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": %zu values, but %s names %zu; quote a value that "
                        "holds a %s, name the extra column, or check --delimiter, --header-line "
                        "and --comment%s",
                        reading->lines->name, row->line, row->filled, namer, columns,
                        delimiter == BLANKS ? "blank" : delimiter_name(delimiter, spare),
                        row->joins_lines ? OR_BARE : "");
        TRY(fields_pad(row, columns, error));
        TRY(reading->sink->row(reading->sink->context, row->values, row->line, error));
        TRY(next_row(reading, error));
    }
    return OK;
}

static status read_with_header(struct reading *reading, struct error *error)
{
    struct fields *row = &reading->row;
    size_t matches, column = 0, columns = reading->dialect->columns;
    TRY(next_row(reading, error));
    TRY(key_name_find(reading->key, row->values, row->filled, &matches, &column, error));
    if (matches != 1)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": %zu columns are named '%s'; rename all but one, or "
                    "give another to --key",
                    reading->lines->name, row->line, matches, reading->key->given);
    TRY(header_send(reading->sink, row->values, columns, column, error));
    TRY(next_row(reading, error));
    return send_rows(reading, columns, "the header", error);
}

static status read_with_names(struct reading *reading, const char *list, struct error *error)
{
    SCOPED(fields_free) struct fields names = {0};
    struct key_name *key = reading->key;
    struct fields *row = &reading->row;
    size_t matches, column = key->position - 1, at;
    TRY(fields_from_list(&names, list, error));
    TRY(key_name_find(key, names.values, names.count, &matches, &column, error));
    if (matches > 1 || column >= names.count)
        return FAIL(error, ERR_INVALID, "--columns must name the key, '%s', exactly once",
                    key->given);
    TRY(header_send(reading->sink, names.values, names.count, column, error));

    TRY(next_row(reading, error));
    if (matches > 0 && column < row->filled) {
        TRY(key_name_find(key, row->values + column, 1, &matches, &at, error));
        sightings_report(&(struct sightings){matches, row->line}, reading->lines,
                         "this looks like a header, but with --columns it is a row of the table");
    }
    return send_rows(reading, names.count, "--columns", error);
}

/* The table gets as many columns as the longest row has values, wherever in the file that is. */
static status read_with_numbers(struct reading *reading, const char *scratch, struct error *error)
{
    SCOPED(spool_free) struct spool spool = {.path = scratch, .observer = reading->lines->observer};
    struct fields *row = &reading->row;
    size_t position = reading->key->position;
    for (;;) {
        TRY(next_row(reading, error));
        if (row->count == 0)
            break;
        TRY(spool_add(&spool, row->values, row->filled, row->line, error));
    }
    if (spool.width > 0 && position > spool.width)
        return FAIL(error, ERR_INVALID,
                    "%s: no row has a value in column %zu, as the longest has %zu; check --key, or "
                    "give --delimiter, such as blanks",
                    reading->lines->name, position, spool.width);
    TRY(header_send(reading->sink, NULL, max64(spool.width, position), position - 1, error));
    return spool_drain(&spool, reading->sink, error);
}

status delimited_read(struct lines *lines, const struct dialect *dialect, struct key_name *key,
                      const struct input_options *options, const struct input_sink *sink,
                      struct error *error)
{
    SCOPED(reading_free)
    struct reading reading = {.lines = lines, .dialect = dialect, .key = key, .sink = sink};
    if (options->no_header && key->position == 0)
        return FAIL(error, ERR_INVALID,
                    "with --no-header, --key takes a column's number, from 1; to give the columns "
                    "names, use --columns A,B instead");
    if (options->no_header)
        TRY(read_with_numbers(&reading, options->scratch, error));
    else if (options->columns)
        TRY(read_with_names(&reading, options->columns, error));
    else
        TRY(read_with_header(&reading, error));
    sightings_report(&reading.joined, lines,
                     "quotes join lines into one row, although they could be rows of their own. If "
                     "quotes are ordinary text in this file, publish again with --quote none; if "
                     "not, --quote double stops this notice");
    sightings_report(
        &reading.kept_quotes, lines,
        "the quotes do not enclose whole values, and were kept as text. On other lines "
        "such quotes are removed; --quote none keeps them all");
    return OK;
}
