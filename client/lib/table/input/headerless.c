#include "client/lib/table/input/headerless.h"

#include <inttypes.h>

#include "client/lib/unicode/text.h"
#include "common/base/scope.h"

#define COMPARED_ROWS 50
#define COMPARED_COLUMNS 64

/* Whether delimiter `a` explains the rows clearly better than `b`: it splits more of them, or it
 * splits them evenly and into more values than `b` does the least. */
static bool beats(const struct probe *a, const struct probe *b)
{
    /* Quotes may join lines under one delimiter and not under another, so compare shares. */
    size_t a_share = a->split * b->rows, b_share = b->split * a->rows;
    if (a_share != b_share)
        return a_share > b_share;
    return a->fewest == a->most && b->fewest != b->most && a->most > b->fewest;
}

status headerless_choose(struct syntax *syntax, size_t *width, const struct lines *lines,
                         const struct probe *probes, size_t count, struct error *error)
{
    const struct probe *best = probes;
    for (const struct probe *probe = probes; probe < probes + count; probe++)
        best = beats(probe, best) ? probe : best;
    *width = best->fewest;
    if (syntax->delimiter)
        return OK;
    if (best->split == 0) {
        syntax->delimiter = NO_DELIMITER;
        if (best->rows > 0)
            observer_notice(lines->observer,
                            "%s: no usual delimiter splits the first rows, so each row is one "
                            "value. If that is wrong, give --delimiter, such as : or blanks",
                            lines->name);
        return OK;
    }

    char spare[2][4];
    const char *name = delimiter_name(best->delimiter, spare[0]);
    if (2 * (best->split + best->broken) <= best->rows)
        return FAIL(error, ERR_INVALID,
                    "%s: only some rows hold a %s; name the delimiter with --delimiter (such as "
                    "blanks), or keep rows whole with --delimiter none",
                    lines->name, name);
    for (const struct probe *other = probes; other < probes + count; other++)
        if (other != best && !beats(best, other))
            return FAIL(error, ERR_INVALID,
                        "%s: the delimiter could be %s or %s; name it with --delimiter",
                        lines->name, name, delimiter_name(other->delimiter, spare[1]));
    syntax->delimiter = best->delimiter;
    return OK;
}

enum {
    HAS_LETTER = 1,
    HAS_DIGIT = 2,
    HAS_SIGN = 4 /* and the bits above it: one for each of SIGNS */
};
#define SIGNS ".@:/" /* those of addresses, which names of columns seldom have */

/* The kinds of character in a value. It is 0 for mere words, which look the same in a header. */
static unsigned shape_of(ismr_text value)
{
    unsigned shape = 0;
    for (size_t i = 0; i < value.size; i++) {
        char byte = value.data[i];
        const char *sign = byte ? strchr(SIGNS, byte) : NULL;
        if (byte >= '0' && byte <= '9')
            shape |= HAS_DIGIT;
        else if (sign)
            shape |= (unsigned)HAS_SIGN << (strlen(SIGNS) - strlen(sign));
        else if ((byte | 0x20) >= 'a' && (byte | 0x20) <= 'z')
            shape |= HAS_LETTER;
    }
    return shape == HAS_LETTER ? 0 : shape;
}

/* How the values of one column compare with its name. */
struct column {
    size_t values;
    size_t shaped; /* they are more than words */
    size_t alike;  /* they have the name's shape */
    bool repeats;  /* one is the name */
};

static void compare(struct column *column, ismr_text name, ismr_text value)
{
    if (name.size == 0 || value.size == 0)
        return;
    unsigned shape = shape_of(value), named = shape_of(name);
    column->values++;
    column->shaped += shape != 0;
    /* Names such as sha256 mix letters and digits too, so a code must also be as long. Hexadecimal
     * codes have letters only now and then. */
    if (shape != 0 && named != 0 && (shape | named) == (HAS_LETTER | HAS_DIGIT))
        column->alike += name.size == value.size;
    else
        column->alike += shape != 0 && shape == named;
    column->repeats |= text_equal(name, value);
}

static bool is_copy(const struct fields *header, const struct fields *row)
{
    bool same = row->filled == header->filled;
    for (size_t i = 0; same && i < row->filled; i++)
        same = text_equal(row->values[i], header->values[i]);
    return same;
}

status headerless_warn(struct lines *lines, const struct syntax *syntax, struct error *error)
{
    SCOPED(fields_free) struct fields header = {0};
    SCOPED(fields_free) struct fields row = {0};
    struct column columns[COMPARED_COLUMNS] = {0};
    struct place start = lines->at;
    TRY(fields_read(&header, lines, syntax, error));
    size_t count = min64(header.filled, COMPARED_COLUMNS), limit = lines->at.offset + PROBE_BYTES;
    for (size_t rows = 0; rows < COMPARED_ROWS && lines->at.offset<limit; rows += row.filled> 0) {
        /* An ill-formed row is explained when it is read for good. */
        status result = fields_read(&row, lines, syntax, error);
        if (result != OK && !is_misreading(result, lines))
            return result;
        if (result != OK || row.count == 0)
            break;
        size_t compared = is_copy(&header, &row) ? 0 : min64(count, row.filled);
        for (size_t i = 0; i < compared; i++)
            compare(&columns[i], text_trim(header.values[i]), text_trim(row.values[i]));
    }
    lines->at = start;

    /* A column is for data if its name is like its values, and for a header if words stand above
     * values that are all more than words. */
    size_t for_data = 0, for_header = 0;
    for (size_t i = 0; i < count; i++) {
        const struct column *column = &columns[i];
        if (column->repeats || 2 * column->alike > column->values)
            for_data++;
        else if (column->values > 0 && column->shaped == column->values)
            for_header += shape_of(header.values[i]) == 0;
    }
    if (for_data > for_header)
        observer_notice(lines->observer,
                        "%s, line %" PRIu64 ": this was taken for the header and is no row of the "
                        "table, but it looks like the rows below it. If it is data, publish again "
                        "with --no-header or --columns; if not, --header-line %" PRIu64
                        " stops this notice",
                        lines->name, header.line, header.line);
    return OK;
}
