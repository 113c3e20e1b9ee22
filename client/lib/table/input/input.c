/* The file's bytes pass through decoder.c, lines.c and fields.c to the sink. Before that, dialect.c
 * looks at the start of the file to find the delimiter and the header. */
#include "client/lib/table/input/input.h"

#include <inttypes.h>

#include "client/lib/table/input/dialect.h"
#include "common/base/scope.h"

static status read_lines(struct lines *lines, const struct input_sink *sink, struct error *error)
{
    TRY(sink->header(sink->context, &(ismr_text){"line", 4}, 1, 0, error));
    for (;;) {
        struct line line;
        TRY(lines_next(lines, &line, error));
        if (!line.data)
            return OK;
        if (line.size == 0)
            continue;
        line.data[line.size] = '\0';
        TRY(sink->row(sink->context, &(ismr_text){line.data, line.size}, lines->at.line, error));
    }
}

static status read_header(struct lines *lines, const struct dialect *dialect, struct key_name *key,
                          const struct input_sink *sink, struct error *error)
{
    SCOPED(fields_free) struct fields fields = {0};
    SCOPED(header_free) struct header header = {0};
    size_t matches, column = 0;
    TRY(fields_read(&fields, lines, dialect->delimiter, error));
    TRY(key_name_find(key, &fields, &matches, &column, error));
    if (matches != 1)
        return FAIL(error, ERR_INVALID,
                    "%s, line %" PRIu64 ": %zu columns are named '%s'; rename all but one, or "
                    "give another to --key",
                    lines->name, fields.line, matches, key->given);
    TRY(header_make(&header, &fields, dialect->columns, error));
    return sink->header(sink->context, header.names, header.count, column, error);
}

static status read_rows(struct lines *lines, const struct dialect *dialect,
                        const struct input_sink *sink, struct error *error)
{
    SCOPED(fields_free) struct fields fields = {0};
    for (;;) {
        TRY(fields_read(&fields, lines, dialect->delimiter, error));
        if (fields.count == 0)
            return OK;
        if (fields.filled == 0)
            continue;
        char spare[4];
        if (fields.filled > dialect->columns)
            return FAIL(error, ERR_INVALID,
                        "%s, line %" PRIu64 ": %zu values, but the header names %zu; quote a "
                        "value that holds a %s, name the extra column, or check --delimiter and "
                        "--header-line",
                        lines->name, fields.line, fields.filled, dialect->columns,
                        delimiter_name(dialect->delimiter, spare));
        TRY(fields_pad(&fields, dialect->columns, error));
        TRY(sink->row(sink->context, fields.values, fields.line, error));
    }
}

status input_read(const char *path, const ismr_table_options *options,
                  const struct input_sink *sink, struct observer *observer, struct error *error)
{
    if (!options->key_column && (options->delimiter || options->header_line))
        return FAIL(error, ERR_INVALID, "--delimiter and --header-line go with --key, not --lines");
    SCOPED(lines_close) struct lines lines = {0};
    TRY(lines_open(&lines, path, options->encoding, observer, error));
    if (!options->key_column)
        return read_lines(&lines, sink, error);

    SCOPED(key_name_free) struct key_name key = {0};
    struct dialect dialect;
    TRY(key_name_set(&key, options->key_column, error));
    TRY(dialect_find(&dialect, &lines, &key, options, error));
    TRY(read_header(&lines, &dialect, &key, sink, error));
    return read_rows(&lines, &dialect, sink, error);
}
