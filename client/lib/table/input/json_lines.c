#include "client/lib/table/input/json_lines.h"

#include <inttypes.h>

#include <jansson.h>

#include "client/lib/table/input/json_members.h"
#include "client/lib/table/input/spool.h"
#include "client/lib/unicode/text.h"
#include "common/base/limits.h"
#include "common/base/scope.h"

#define DETECTED_LINES 10

/* Whether the line starts with `opener`, and then ends or has one of `followers`. */
static bool opens(ismr_text line, char opener, const char *followers)
{
    if (line.data[0] != opener)
        return false;
    line = text_trim((ismr_text){line.data + 1, line.size - 1});
    return line.size == 0 || strchr(followers, line.data[0]);
}

status json_lines_detect(enum json_signs *signs, struct lines *lines, struct comments *comments,
                         struct error *error)
{
    struct place start = lines->at;
    unsigned seen = 0, objects = 0;
    bool starts_json = false;
    lines->keep = true;
    while (seen < DETECTED_LINES && lines->at.offset - start.offset < PROBE_BYTES) {
        struct line line;
        TRY(lines_next(lines, &line, error));
        if (!line.data)
            break;
        if (comment_or_blank(comments, lines, &line))
            continue;
        ismr_text text = text_trim((ismr_text){line.data, line.size});
        bool opens_object = opens(text, '{', "\"}");
        objects += opens_object && text.data[text.size - 1] == '}';
        if (seen++ == 0)
            starts_json = opens_object || opens(text, '[', "\"{[]");
    }
    if (objects > 0 && objects == seen)
        *signs = JSON_LINES;
    else
        *signs = objects > 0 || starts_json ? SOME_JSON : NO_JSON;
    lines->at = start;
    lines->keep = false;
    return OK;
}

/* The columns so far, in the order in which their names first came, and the row in hand. */
struct columns {
    size_t count;
    ismr_text *names, *values; /* a value that the row lacks is NULL */
    char *name_bytes;          /* backs `names` */
    size_t name_bytes_used;
    json_t *numbers; /* each name's place among them */
};

static status columns_open(struct columns *columns, struct error *error)
{
    columns->names = scoped_calloc(MAX_COLUMNS, sizeof *columns->names);
    columns->values = scoped_calloc(MAX_COLUMNS, sizeof *columns->values);
    columns->name_bytes = scoped_calloc(MAX_LABEL_BYTES, 1);
    columns->numbers = json_object();
    bool made = columns->names && columns->values && columns->name_bytes && columns->numbers;
    return made ? OK : FAIL_MEMORY(error);
}

static void columns_free(struct columns *columns)
{
    free(columns->names);
    free(columns->values);
    free(columns->name_bytes);
    json_decref(columns->numbers);
}

/* Sets `*column` to the name's place, which is new if need be. On entry it holds a guess, which is
 * right as long as the objects list their members in the same order. */
static status find_column(struct columns *columns, ismr_text name, size_t *column,
                          struct error *error)
{
    if (*column < columns->count && text_equal(columns->names[*column], name))
        return OK;
    json_t *known = json_object_getn(columns->numbers, name.data, name.size);
    *column = known ? (size_t)json_integer_value(known) : columns->count;
    if (known)
        return OK;
    if (columns->count == MAX_COLUMNS || name.size > MAX_LABEL_BYTES - columns->name_bytes_used)
        return FAIL(error, ERR_INVALID,
                    "each name that an object has is a column, and these pass the limit of %d "
                    "columns, or of 1 MiB for their names",
                    MAX_COLUMNS);
    if (json_object_setn_new_nocheck(columns->numbers, name.data, name.size,
                                     json_integer((json_int_t)*column)) != 0)
        return FAIL_MEMORY(error);
    char *copy = memcpy(columns->name_bytes + columns->name_bytes_used, name.data, name.size);
    columns->name_bytes_used += name.size;
    columns->names[columns->count++] = (ismr_text){copy, name.size};
    return OK;
}

/* Fills the values from one line, and sets `*used` to their count up to the last that it has. */
static status take_object(struct columns *columns, struct members *object, const struct line *line,
                          size_t *used, struct error *error)
{
    memset(columns->values, 0, *used * sizeof *columns->values);
    *used = 0;
    TRY(members_open(object, line, error));
    for (size_t column = 0;; column++) {
        ismr_text name, value;
        TRY(members_next(object, &name, &value, error));
        if (!name.data)
            return OK;
        TRY(find_column(columns, name, &column, error));
        if (columns->values[column].data) {
            char listing[LISTING_BYTES];
            header_list(&name, 1, listing);
            return FAIL(error, ERR_INVALID, "the object has %s twice; remove one", listing);
        }
        columns->values[column] = value;
        *used = max64(*used, column + 1);
    }
}

static status spool_objects(struct spool *spool, struct columns *columns, struct lines *lines,
                            struct comments *comments, struct error *error)
{
    SCOPED(members_free) struct members object = {0};
    for (size_t used = 0;;) {
        struct line line;
        TRY(lines_next(lines, &line, error));
        if (!line.data)
            return OK;
        if (comment_or_blank(comments, lines, &line))
            continue;
        status result = take_object(columns, &object, &line, &used, error);
        if (result != OK)
            return FAIL(error, result, "%s, line %" PRIu64 ": %s", lines->name, lines->at.line,
                        error->message);
        TRY(spool_add(spool, columns->values, used, lines->at.line, error));
    }
}

status json_lines_read(struct lines *lines, struct comments *comments, struct key_name *key,
                       const char *scratch, const struct input_sink *sink, struct error *error)
{
    SCOPED(spool_free) struct spool spool = {.path = scratch, .observer = lines->observer};
    SCOPED(columns_free) struct columns columns = {0};
    TRY(columns_open(&columns, error));
    TRY(spool_objects(&spool, &columns, lines, comments, error));

    size_t matches, column = 0;
    TRY(key_name_find(key, columns.names, columns.count, &matches, &column, error));
    if (matches != 1) {
        char listing[LISTING_BYTES];
        header_list(columns.names, columns.count, listing);
        return FAIL(error, ERR_INVALID,
                    "%s: %s of the objects' members %s named '%s'; they are %s. Give one to --key",
                    lines->name, matches ? "several" : "none", matches ? "are" : "is", key->given,
                    columns.count ? listing : "empty");
    }
    TRY(header_send(sink, columns.names, columns.count, column, error));
    return spool_drain(&spool, sink, error);
}
