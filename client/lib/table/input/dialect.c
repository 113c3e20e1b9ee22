/* Each likely delimiter is tried on the start of the file. Usually only the right one yields the
 * name given with --key as a whole value. Where several do, the rows below decide. */
#include "client/lib/table/input/dialect.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "client/lib/table/input/headerless.h"
#include "client/lib/table/input/probe.h"
#include "common/base/scope.h"

/* Passes over Excel's first line `sep=;`, if it is there, and takes its delimiter. */
static status read_declaration(struct lines *lines, char *delimiter, struct error *error)
{
    struct line line;
    TRY(lines_next(lines, &line, error));
    size_t quoted = line.size == 7 && line.data[0] == '"' && line.data[6] == '"';
    if (lines->at.line == 1 && line.size == 5 + 2 * quoted &&
        strncasecmp(line.data + quoted, "sep=", 4) == 0 && can_delimit(line.data[4 + quoted]))
        *delimiter = line.data[4 + quoted];
    else
        lines_unread(lines, &line);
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
static status refuse_key(struct lines *lines, const struct key_name *key, struct syntax syntax,
                         char delimiter, struct place place, uint64_t other, struct error *error)
{
    SCOPED(fields_free) struct fields fields = {0};
    char listing[LISTING_BYTES];
    lines->at = place;
    syntax.delimiter = delimiter;
    TRY(fields_read(&fields, lines, &syntax, error));
    if (fields.filled == 0)
        return FAIL(error, ERR_INVALID, "%s is empty: it has no header", lines->name);
    header_list(fields.values, fields.filled, listing);
    char otherwise[80] = "Otherwise see --header-line, --comment and --delimiter (such as blanks)";
    if (other)
        snprintf(otherwise, sizeof otherwise, "If the header is below, add --header-line %" PRIu64,
                 other);
    return FAIL(error, ERR_INVALID,
                "%s, line %" PRIu64 ": no column is named '%s'; the line holds %s. If it is the "
                "header, give one of those to --key. If it is data, add --no-header and give --key "
                "a column's number, or name the columns with --columns A,B. %s",
                lines->name, fields.line, key->given, listing, otherwise);
}

static status refuse_missing(struct lines *lines, const struct key_name *key, struct syntax syntax,
                             const struct probe *probes, size_t count, struct place start,
                             struct error *error)
{
    const struct probe *best = probes;
    for (const struct probe *probe = probes; probe < probes + count; probe++)
        if (probe->split > best->split ||
            (probe->split == best->split && probe->widest > best->widest))
            best = probe;
    if (best->widest == 0 && best->broken == 0 && syntax.header_line)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": it is blank or past the end; check --header-line",
                    lines->name, syntax.header_line);
    return refuse_key(lines, key, syntax, best->delimiter, best->widest ? best->likeliest : start,
                      0, error);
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

/* Picks the delimiter under which the file has a header, and moves `lines` to that. */
static status find_header(struct dialect *dialect, struct lines *lines, struct key_name *key,
                          const struct probe *probes, size_t count, struct error *error)
{
    struct syntax *syntax = &dialect->syntax;
    struct place start = lines->at;
    const struct probe *best = NULL;
    for (const struct probe *probe = probes; probe < probes + count; probe++)
        if (probe->found && (!best || compare(probe, best) > 0))
            best = probe;
    if (!best)
        return refuse_missing(lines, key, *syntax, probes, count, start, error);
    for (const struct probe *other = probes; other < probes + count; other++)
        if (other->rivalled && compare(best, other) == 0)
            return refuse_key(lines, key, *syntax, other->delimiter, other->rival,
                              other->header.line + 1, error);
    if (!syntax->delimiter) {
        TRY(check_delimiter(lines, best, probes, count, error));
        syntax->delimiter = best->delimiter;
        if (best->values == 1 && !fits(best))
            syntax->delimiter = NO_DELIMITER;
    }
    dialect->columns = best->columns;
    dialect->width = best->values;
    if (best->header.line > start.line)
        observer_notice(lines->observer,
                        "%s: line %" PRIu64 " is the header, and what is above it is left out",
                        lines->name, best->header.line + 1);
    lines->at = best->header;
    return syntax->header_line ? OK : headerless_warn(lines, syntax, error);
}

status dialect_find(struct dialect *dialect, struct lines *lines, struct comments *comments,
                    struct key_name *key, const struct input_options *options, struct error *error)
{
    struct syntax *syntax = &dialect->syntax;
    char delimiters[] = USUAL_DELIMITERS, declared = '\0';
    *dialect = (struct dialect){0};
    TRY(syntax_parse(syntax, options, comments, error));
    lines->keep = true;
    TRY(read_declaration(lines, &declared, error));
    if (!syntax->delimiter)
        syntax->delimiter = declared;
    if (syntax->delimiter)
        delimiters[0] = syntax->delimiter;
    if (options->header_line)
        TRY(skip_to_line(lines, options->header_line, error));

    struct probe probes[sizeof delimiters - 1];
    size_t count = syntax->delimiter ? 1 : COUNT_OF(probes);
    bool has_header = input_has_header(options);
    struct place start = lines->at;
    for (size_t i = 0; i < count; i++) {
        struct syntax tried = *syntax;
        tried.delimiter = delimiters[i];
        TRY(probe_take(&probes[i], lines, &tried, has_header ? key : NULL, options->header_line > 0,
                       error));
        lines->at = start;
    }
    TRY(has_header ? find_header(dialect, lines, key, probes, count, error)
                   : headerless_choose(syntax, &dialect->width, lines, probes, count, error));
    lines->keep = false;
    return OK;
}
