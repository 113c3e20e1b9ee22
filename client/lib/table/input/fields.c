#include "client/lib/table/input/fields.h"

#include <inttypes.h>

#include "client/lib/unicode/text.h"

/* Notes only a value's size, since `bytes` may yet move; fields_read sets the pointers. It keeps
 * one value more than MAX_COLUMNS, so that the caller can tell that there were too many. */
static inline status note_value(struct fields *fields, size_t size, struct error *error)
{
    if (fields->count > MAX_COLUMNS)
        return OK;
    if (fields->list.size + sizeof(ismr_text) > fields->list.capacity)
        TRY(buffer_reserve(&fields->list, sizeof(ismr_text), error));
    fields->values = (ismr_text *)fields->list.data;
    fields->values[fields->count++] = (ismr_text){"", size};
    fields->list.size += sizeof(ismr_text);
    return OK;
}

static void clear(struct fields *fields)
{
    fields->count = fields->filled = fields->bytes.size = fields->list.size = 0;
    fields->is_comment = fields->joins_lines = fields->joins_values = fields->kept_quotes = false;
}

/* Splits a line at every delimiter, taking any quotes as ordinary text. */
static status split(struct fields *fields, const struct line *line, char delimiter,
                    struct error *error)
{
    TRY(buffer_reserve(&fields->bytes, line->size + 1, error));
    char *value = memcpy(fields->bytes.data, line->data, line->size), *end = value + line->size;
    while (value <= end) {
        char *stop = memchr(value, delimiter, (size_t)(end - value));
        stop = stop ? stop : end;
        *stop = '\0';
        TRY(note_value(fields, (size_t)(stop - value), error));
        value = stop + 1;
    }
    return OK;
}

static status add_value(struct fields *fields, const void *data, size_t size)
{
    TRY(buffer_append(&fields->bytes, data, size, fields->error));
    TRY(buffer_append(&fields->bytes, "", 1, fields->error));
    return note_value(fields, size, fields->error);
}

static void on_value(void *data, size_t size, void *context)
{
    struct fields *fields = context;
    if (fields->result == OK)
        fields->result = add_value(fields, data, size);
}

static void on_end(int ending, void *context)
{
    (void)ending;
    ((struct fields *)context)->complete = true;
}

static int never(unsigned char byte)
{
    (void)byte;
    return 0;
}

static size_t feed(struct fields *fields, const char *data, size_t size)
{
    return csv_parse(&fields->parser, data, size, on_value, on_end, fields);
}

/* Skips the spaces from `at`. Returns their end if the delimiter or the line's end is there, and
 * otherwise NULL. */
static const char *skip_padding(const char *at, const char *end, char delimiter)
{
    while (at < end && *at == ' ' && *at != delimiter)
        at++;
    return at == end || *at == delimiter ? at : NULL;
}

/* Finds the quote that closes the one at `quote` on the same line. Returns what follows, or NULL.
 */
static const char *after_closing(const char *quote, const char *end)
{
    while ((quote = memchr(quote + 1, '"', (size_t)(end - quote - 1))))
        if (++quote == end || *quote != '"')
            return quote;
    return NULL;
}

/* Splits a line at each run of blanks. A value may be quoted, but cannot go on to the next line. */
static status split_blanks(struct fields *fields, const struct line *line, enum quoting quoting,
                           struct error *error)
{
    TRY(buffer_reserve(&fields->bytes, line->size + 1, error));
    char *to = (char *)fields->bytes.data;
    const char *at = line->data, *end = at + line->size;
    do {
        while (at < end && is_blank(*at))
            at++;
        if (at == end && fields->count > 0)
            break;
        const char *value = to;
        bool opens = at < end && *at == '"' && quoting != QUOTES_NONE;
        const char *after = opens ? after_closing(at, end) : NULL;
        if (after && (after == end || is_blank(*after))) {
            for (at++; at + 1 < after; at += 1 + (*at == '"'))
                *to++ = *at;
            at = after;
        }
        while (at < end && !is_blank(*at))
            *to++ = *at++;
        TRY(note_value(fields, (size_t)(to - value), error));
        *to++ = '\0';
    } while (at < end);
    return OK;
}

/* Whether this quote opens a whole quoted value with only spaces before it, as in `1, "a, b"`. */
static bool opens_padded(const struct line *line, const char *quote, char delimiter)
{
    const char *before = quote, *end = line->data + line->size;
    while (before > line->data && before[-1] == ' ')
        before--;
    if (delimiter == '\t' || (before > line->data && before[-1] != delimiter))
        return false;
    const char *after = after_closing(quote, end);
    return after && skip_padding(after, end, delimiter);
}

/* Feeds one line to libcsv. That runs in strict mode, since otherwise a stray quote swallows the
 * rows after it. Where it stops at something with only one sensible reading, this helps it past.
 * Anything else clears `*sound`. */
static status parse_line(struct fields *fields, const struct line *line, char delimiter,
                         bool *sound, struct error *error)
{
    struct csv_parser *parser = &fields->parser;
    const char *at = line->data, *end = at + line->size;
    while (at && (at += feed(fields, at, (size_t)(end - at))) < end) {
        if (csv_error(parser) != CSV_EPARSE)
            return FAIL_MEMORY(error);
        if (*at != '"') { /* after a closing quote */
            const char *next = skip_padding(at, end, delimiter);
            at = next == at ? NULL : next;
        } else if (opens_padded(line, at, delimiter)) {
            csv_fini(parser, NULL, NULL, NULL); /* forgets the spaces */
        } else {                                /* within an unquoted value, as in 5" nail */
            csv_set_opts(parser, 0);
            at += feed(fields, at, 1);
            csv_set_opts(parser, CSV_STRICT);
        }
    }
    *sound = at != NULL;
    size_t ending = max64(line->ending, 1);
    if (*sound && feed(fields, line->ending ? end : "\n", ending) != ending)
        return FAIL_MEMORY(error);
    return fields->result;
}

static status start_parser(struct fields *fields, char delimiter, struct error *error)
{
    struct csv_parser *parser = &fields->parser;
    if (!fields->parser_ready) {
        if (csv_init(parser, CSV_STRICT) != 0)
            return FAIL_MEMORY(error);
        csv_set_space_func(parser, never);
        csv_set_blk_size(parser, 256 * KIB);
        fields->parser_ready = true;
    }
    csv_fini(parser, NULL, NULL, NULL);
    csv_set_delim(parser, (unsigned char)delimiter);
    fields->complete = false;
    fields->result = OK;
    fields->error = error;
    return OK;
}

/* Counts the values that a line of a quoted row would have if quotes meant nothing. */
static size_t count_bare(struct fields *fields, const struct line *line, char delimiter)
{
    size_t count = 1;
    for (size_t i = 0; i < line->size; i++)
        count += line->data[i] == delimiter;
    if (!fields->joins_lines)
        fields->bare_count = count;
    else if (line->size > 0 && count != fields->bare_count)
        fields->bare_count = 0;
    return count;
}

static status parse(struct fields *fields, struct lines *lines, struct line line,
                    const struct syntax *syntax, struct error *error)
{
    const char *name = lines->name;
    char delimiter = syntax->delimiter;
    TRY(start_parser(fields, delimiter, error));
    for (size_t bytes = 0, delimiters = 0;;) {
        bytes += line.size + line.ending;
        if (bytes > MAX_ROW_BYTES + line.ending)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": the row is longer than the limit of %d MiB; look "
                        "for a quote that is never closed" OR_BARE,
                        name, fields->line, MAX_ROW_MIB);
        bool sound;
        TRY(parse_line(fields, &line, delimiter, &sound, error));
        if (!sound && fields->joins_lines)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": a quote is not closed, or a stray one is on line "
                        "%" PRIu64 "; write a quote inside a quoted value as \"\"" OR_BARE,
                        name, fields->line, lines->at.line);
        /* Many writers of tab-separated text never quote, so their values may start with one. */
        if (!sound && (delimiter == '\t' || delimiter == NO_DELIMITER)) {
            clear(fields);
            fields->kept_quotes = true;
            return split(fields, &line, delimiter, error);
        }
        if (!sound)
            return FAIL(
                error, ERR_INVALID,
                "%s, line %" PRIu64 ": text follows a closing quote; write a quote inside "
                "a quoted value as \"\", or name another delimiter with --delimiter" OR_BARE,
                name, fields->line);
        if (!fields->complete || fields->joins_lines || delimiter == '\t')
            delimiters += count_bare(fields, &line, delimiter) - 1;
        if (fields->complete) {
            fields->joins_values = delimiters >= fields->count;
            return OK;
        }
        fields->joins_lines = true;
        TRY(lines_next(lines, &line, error));
        if (!line.data)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": a quote is never closed; close it, or quote the "
                        "value and write the quote inside as \"\"" OR_BARE,
                        name, fields->line);
        comment_cut(syntax->comments, lines, &line, delimiter, INSIDE_QUOTES);
    }
}

/* Points the values into `bytes`, which has stopped moving. */
static void place_values(struct fields *fields)
{
    const char *data = (const char *)fields->bytes.data;
    for (size_t i = 0; i < fields->count; i++) {
        fields->values[i].data = data;
        data += fields->values[i].size + 1;
    }
    fields->filled = fields->count;
    while (fields->filled > 0 && text_is_blank(fields->values[fields->filled - 1]))
        fields->filled--;
}

status fields_read(struct fields *fields, struct lines *lines, const struct syntax *syntax,
                   struct error *error)
{
    struct line line;
    clear(fields);
    TRY(lines_next(lines, &line, error));
    if (!line.data)
        return OK;
    fields->line = lines->at.line;
    bool quotes = syntax->quoting != QUOTES_NONE;
    if (syntax->comments->mark) {
        if (fields->line == syntax->header_line)
            comment_unmark(syntax->comments, &line);
        else if ((fields->is_comment = comment_fills(syntax->comments, lines, &line)))
            line.size = 0;
        comment_cut(syntax->comments, lines, &line, syntax->delimiter,
                    quotes ? OUTSIDE_QUOTES : NEVER_QUOTED);
    }
    if (syntax->delimiter == BLANKS)
        TRY(split_blanks(fields, &line, syntax->quoting, error));
    else if (quotes && memchr(line.data, '"', line.size))
        TRY(parse(fields, lines, line, syntax, error));
    else
        TRY(split(fields, &line, syntax->delimiter, error));
    if (fields->count > MAX_COLUMNS)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": more than the limit of %d columns; check --delimiter",
                    lines->name, fields->line, MAX_COLUMNS);
    place_values(fields);
    return OK;
}

status fields_from_list(struct fields *fields, const char *list, struct error *error)
{
    clear(fields);
    TRY(split(fields, &(struct line){.data = (char *)list, .size = strlen(list)}, ',', error));
    if (fields->count > MAX_COLUMNS)
        return FAIL(error, ERR_INVALID, "a table has at most %d columns", MAX_COLUMNS);
    place_values(fields);
    return OK;
}

status fields_pad(struct fields *fields, size_t count, struct error *error)
{
    while (fields->count < count)
        TRY(note_value(fields, 0, error));
    return OK;
}

void fields_free(struct fields *fields)
{
    if (fields->parser_ready)
        csv_free(&fields->parser);
    buffer_free(&fields->bytes);
    buffer_free(&fields->list);
    *fields = (struct fields){0};
}
