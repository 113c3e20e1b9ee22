/* Picks the reader for the file's form: plain lines, JSON Lines, or text with delimiters. All three
 * take their text from lines.c. */
#include "client/lib/table/input/input.h"

#include "client/lib/table/input/comments.h"
#include "client/lib/table/input/delimited.h"
#include "client/lib/table/input/json_lines.h"
#include "client/lib/unicode/text.h"
#include "common/base/scope.h"

static status read_lines(struct lines *lines, struct comments *comments,
                         const struct input_sink *sink, struct error *error)
{
    TRY(sink->header(sink->context, &(ismr_text){"line", 4}, 1, 0, error));
    for (;;) {
        struct line line;
        TRY(lines_next(lines, &line, error));
        if (!line.data)
            return OK;
        if (line.size == 0 || comment_fills(comments, lines, &line))
            continue;
        comment_cut(comments, lines, &line, NO_DELIMITER, NEVER_QUOTED);
        line.data[line.size] = '\0';
        TRY(sink->row(sink->context, &(ismr_text){line.data, line.size}, lines->at.line, error));
    }
}

static status read_columns(struct lines *lines, struct comments *comments,
                           const struct input_options *options, const struct input_sink *sink,
                           struct error *error)
{
    SCOPED(key_name_free) struct key_name key = {0};
    TRY(key_name_set(&key, options->key_column, error));
    if (!options->header_line)
        TRY(comments_skip(comments, lines, error));
    enum json_signs signs = NO_JSON;
    if (!delimited_flag(options))
        TRY(json_lines_detect(&signs, lines, comments, error));

    if (signs != JSON_LINES) {
        struct place start = lines->at;
        struct dialect dialect;
        status result = dialect_find(&dialect, lines, comments, &key, options, error);
        if (result == OK)
            return delimited_read(lines, &dialect, &key, options, sink, error);
        /* A file that has JSON near its start and is no table is best explained by the reader of
         * JSON. */
        if (signs == NO_JSON || !is_misreading(result, lines))
            return result;
        lines->at = start;
        lines->keep = false;
    }
    return json_lines_read(lines, comments, &key, options->scratch, sink, error);
}

/* Passes rows on, and counts those that have no key. */
struct watch {
    const struct input_sink *sink;
    size_t key_column;
    struct sightings keyless;
};

static status watch_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                           struct error *error)
{
    struct watch *watch = context;
    watch->key_column = key_column;
    return watch->sink->header(watch->sink->context, columns, count, key_column, error);
}

static status watch_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    struct watch *watch = context;
    if (text_is_blank(values[watch->key_column]))
        sighting_add(&watch->keyless, line);
    return watch->sink->row(watch->sink->context, values, line, error);
}

status input_read(const char *path, const struct input_options *options,
                  const struct input_sink *sink, struct observer *observer, struct error *error)
{
    TRY(input_options_check(options, error));
    SCOPED(lines_close) struct lines lines = {0};
    struct comments comments = {.mark = options->comment};
    struct watch watch = {.sink = sink};
    struct input_sink watched = {watch_header, watch_row, &watch};
    TRY(lines_open(&lines, path, options->encoding, observer, error));
    TRY(options->key_column ? read_columns(&lines, &comments, options, &watched, error)
                            : read_lines(&lines, &comments, sink, error));
    comments_report(&comments, &lines);
    sightings_report(&watch.keyless, &lines,
                     "the key is empty, so only a lookup of the empty key finds the row");
    return OK;
}
