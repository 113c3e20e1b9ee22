/* Each likely delimiter is tried on the start of the file. Usually only the right one yields the
 * name given with --key as a whole value. Where several do, the rows below decide. */
#include "client/lib/table/input/dialect.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "client/lib/table/input/probe.h"
#include "common/base/scope.h"

static const struct {
    const char *name;
    char delimiter;
} names[] = {{"comma", ','}, {"semicolon", ';'},     {"tab", '\t'}, {"bar", '|'},
             {"space", ' '}, {"none", NO_DELIMITER}, {"pipe", '|'}, {"\\t", '\t'}};

const char *delimiter_name(char delimiter, char spare[4])
{
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (names[i].delimiter == delimiter)
            return names[i].name;
    snprintf(spare, 4, "'%c'", delimiter > ' ' && delimiter <= '~' ? delimiter : '?');
    return spare;
}

static bool can_delimit(char byte)
{
    return (unsigned char)byte < 0x80 && !strchr("\"\r\n", byte);
}

static status parse_delimiter(const char *given, char *delimiter, struct error *error)
{
    *delimiter = given[0];
    if (can_delimit(given[0]) && given[1] == '\0')
        return OK;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        *delimiter = names[i].delimiter;
        if (strcasecmp(given, names[i].name) == 0)
            return OK;
    }
    return FAIL(error, ERR_INVALID,
                "--delimiter takes comma, semicolon, tab, bar, space, none, or one ASCII "
                "character other than a quote or a line ending");
}

/* Passes over Excel's first line `sep=;`, if it is there, and takes its delimiter. */
static status read_declaration(struct lines *lines, char *delimiter, struct error *error)
{
    struct line line;
    TRY(lines_next(lines, &line, error));
    size_t quoted = line.size == 7 && line.data[0] == '"' && line.data[6] == '"';
    if (line.size == 5 + 2 * quoted && strncasecmp(line.data + quoted, "sep=", 4) == 0 &&
        can_delimit(line.data[4 + quoted]))
        *delimiter = line.data[4 + quoted];
    else
        lines->at = (struct place){0};
    return OK;
}

static status skip_to_line(struct lines *lines, uint64_t wanted, struct error *error)
{
    struct line line;
    lines->at = (struct place){0};
    lines->keep = false;
    while (lines->at.line + 1 < wanted) {
        TRY(lines_next(lines, &line, error));
        if (!line.data)
            break;
    }
    lines->keep = true;
    return OK;
}

/* Fails because no column has the key's name, and lists the columns of the row at `place`. `other`,
 * unless 0, is a line that does hold the name. */
static status refuse_key(struct lines *lines, const struct key_name *key, char delimiter,
                         struct place place, uint64_t other, struct error *error)
{
    SCOPED(fields_free) struct fields fields = {0};
    char listing[LISTING_BYTES];
    lines->at = place;
    TRY(fields_read(&fields, lines, delimiter, error));
    if (fields.filled == 0)
        return FAIL(error, ERR_INVALID, "%s is empty: it has no header", lines->name);
    header_list(&fields, listing);
    if (other)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": no column is named '%s'; the columns are %s. Give one "
                    "to --key or, if the header is line %" PRIu64 ", add --header-line %" PRIu64,
                    lines->name, fields.line, key->given, listing, other, other);
    return FAIL(error, ERR_INVALID,
                "%s, line %" PRIu64 ": no column is named '%s'; the columns are %s. Give one to "
                "--key or, if these are not the columns, use --header-line or --delimiter",
                lines->name, fields.line, key->given, listing);
}

static status refuse_missing(struct lines *lines, const struct key_name *key,
                             const struct probe *probes, size_t count, struct place start,
                             uint64_t header_line, struct error *error)
{
    const struct probe *best = probes;
    for (const struct probe *probe = probes; probe < probes + count; probe++)
        if (probe->split > best->split ||
            (probe->split == best->split && probe->widest > best->widest))
            best = probe;
    if (best->widest == 0 && best->broken == 0 && header_line)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": it is blank or past the end; check --header-line",
                    lines->name, header_line);
    return refuse_key(lines, key, best->delimiter, best->widest ? best->likeliest : start, 0,
                      error);
}

/* Whether the rows below the header bear its delimiter out. */
static bool fits(const struct probe *probe)
{
    /* Under a header of one column, a row may hold the delimiter only at its end. */
    if (probe->values == 1)
        return probe->split > 0 && probe->broken == 0;
    return probe->rows == 0 || (2 * probe->split > probe->rows && 2 * probe->broken < probe->rows);
}

/* Positive if `a` is the better reading, and 0 if there is nothing to choose between them. */
static int compare(const struct probe *a, const struct probe *b)
{
    /* A header with no rows below it fits trivially, but may be a last row of data that holds the
     * key's name. So that does not count against a header two or more lines above it. */
    bool a_fits = fits(a) && (a->rows > 0 || a->header.line <= b->header.line + 1);
    bool b_fits = fits(b) && (b->rows > 0 || b->header.line <= a->header.line + 1);
    if (a_fits != b_fits)
        return a_fits - b_fits;
    if (a->header.line != b->header.line)
        return a->header.line < b->header.line ? 1 : -1;
    return (a->values > 1) - (b->values > 1);
}

/* Refuses a delimiter that was not given, where another is as likely. */
static status check_delimiter(const struct lines *lines, const struct probe *best,
                              const struct probe *probes, size_t count, struct error *error)
{
    char spare[2][4];
    const char *name = delimiter_name(best->delimiter, spare[0]);
    uint64_t line = best->header.line + 1;
    if (best->values > 1 && best->split == 0 && 2 * best->foreign > best->rows)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": the header is split by %s, but the rows below by "
                    "something else; name the delimiter with --delimiter",
                    lines->name, line, name);
    for (const struct probe *other = probes; other < probes + count; other++) {
        if (!other->found || other->header.line != best->header.line)
            continue;
        const char *other_name = delimiter_name(other->delimiter, spare[1]);
        if (best->values > 1 && other != best && compare(best, other) == 0)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": the delimiter could be %s or %s; name it with "
                        "--delimiter",
                        lines->name, line, name, other_name);
        if (best->values == 1 && other->rows > 0 && other->split == other->rows &&
            other->broken == other->rows)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": the header has one column, but every row holds a "
                        "%s; name the other columns, or keep rows whole with --delimiter none",
                        lines->name, line, other_name);
    }
    return OK;
}

status dialect_find(struct dialect *dialect, struct lines *lines, struct key_name *key,
                    const ismr_table_options *options, struct error *error)
{
    char delimiters[] = USUAL_DELIMITERS, known = '\0';
    lines->keep = true;
    TRY(read_declaration(lines, &known, error));
    if (options->delimiter)
        TRY(parse_delimiter(options->delimiter, &known, error));
    if (known)
        delimiters[0] = known;
    if (options->header_line)
        TRY(skip_to_line(lines, options->header_line, error));

    struct probe probes[sizeof delimiters - 1];
    const struct probe *best = NULL;
    size_t count = known ? 1 : COUNT_OF(probes);
    struct place start = lines->at;
    for (size_t i = 0; i < count; i++) {
        lines->at = start;
        TRY(probe_take(&probes[i], lines, delimiters[i], key, options->header_line > 0, error));
        if (probes[i].found && (!best || compare(&probes[i], best) > 0))
            best = &probes[i];
    }
    if (!best)
        return refuse_missing(lines, key, probes, count, start, options->header_line, error);
    for (const struct probe *other = probes; other < probes + count; other++)
        if (other->rivalled && compare(best, other) == 0)
            return refuse_key(lines, key, other->delimiter, other->rival, other->header.line + 1,
                              error);
    if (!known)
        TRY(check_delimiter(lines, best, probes, count, error));

    *dialect = (struct dialect){best->delimiter, best->columns};
    if (!known && best->values == 1 && !fits(best))
        dialect->delimiter = NO_DELIMITER;
    if (best->header.line > start.line)
        observer_notice(lines->observer,
                        "%s: line %" PRIu64 " is the header, and what is above it is left out",
                        lines->name, best->header.line + 1);
    lines->at = best->header;
    lines->keep = false;
    return OK;
}
