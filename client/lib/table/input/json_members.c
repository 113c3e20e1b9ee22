/* Jansson decodes the strings. It cannot walk the object too, because it keeps no value's text: it
 * would turn 10.50 into 10.5, refuse 1e999, and build a tree many times the size of the line.
 *
 * No loop here looks for the line's end. A line ending or a NUL follows every line, and no token of
 * JSON can hold either. */
#include "client/lib/table/input/json_members.h"

#include <jansson.h>

#include "client/lib/unicode/text.h"
#include "common/text/utf8.h"

static status refuse(const struct members *object, const char *why, struct error *error)
{
    size_t column = 1;
    for (const char *at = object->start; at < object->at; at++)
        column += (*at & 0xc0) != 0x80;
    if (object->at >= object->end)
        return FAIL(error, ERR_INVALID,
                    "the line ends inside a JSON value, so the file is cut short, or does not have "
                    "one object on each line; `jq -c .` writes it so");
    return FAIL(error, ERR_INVALID, "not valid JSON at character %zu: %s", column, why);
}

/* Passes over white space, and returns the character after it. */
static char peek(struct members *object)
{
    while (*object->at == ' ' || *object->at == '\t')
        object->at++;
    return *object->at;
}

static bool take(struct members *object, char wanted)
{
    bool found = peek(object) == wanted;
    object->at += found;
    return found;
}

static status unescape(struct members *object, const char *quote, ismr_text *text,
                       struct error *error)
{
    json_error_t fault;
    json_t *string =
        json_loadb(quote, (size_t)(object->at - quote), JSON_DECODE_ANY | JSON_ALLOW_NUL, &fault);
    if (!string && json_error_code(&fault) == json_error_out_of_memory)
        return FAIL_MEMORY(error);
    if (!string) {
        object->at = quote;
        return refuse(object, "the string has an unknown escape, or half of a surrogate pair",
                      error);
    }
    /* This cannot move the buffer: it has room for the whole line, and escapes only shrink. */
    struct buffer *decoded = &object->decoded;
    *text = (ismr_text){(const char *)decoded->data + decoded->size, json_string_length(string)};
    status result = buffer_append(decoded, json_string_value(string), text->size, error);
    json_decref(string);
    return result;
}

static status take_string(struct members *object, ismr_text *text, struct error *error)
{
    const char *quote = object->at, *at = quote + 1;
    bool escaped = false;
    for (; *at != '"' && (unsigned char)*at >= ' '; at++) {
        if (*at == '\\') {
            escaped = true;
            at += at[1] == '"' || at[1] == '\\';
        }
    }
    object->at = at;
    if (*at != '"')
        return refuse(object, "a control character in a string must be escaped", error);
    object->at++;
    *text = (ismr_text){quote + 1, (size_t)(at - quote - 1)};
    return escaped ? unescape(object, quote, text, error) : OK;
}

static status take_name(struct members *object, ismr_text *name, struct error *error)
{
    if (peek(object) != '"')
        return refuse(object, "a name in double quotes must come here", error);
    TRY(take_string(object, name, error));
    return take(object, ':') ? OK : refuse(object, "a colon must come here", error);
}

static bool skip_digits(const char **at)
{
    const char *first = *at;
    while (**at >= '0' && **at <= '9')
        ++*at;
    return *at > first;
}

static bool skip_number(const char **at)
{
    *at += **at == '-';
    if (**at == '0')
        ++*at;
    else if (!skip_digits(at))
        return false;
    if (**at == '.' && (++*at, !skip_digits(at)))
        return false;
    if (**at != 'e' && **at != 'E')
        return true;
    *at += 1 + ((*at)[1] == '+' || (*at)[1] == '-');
    return skip_digits(at);
}

static status take_scalar(struct members *object, ismr_text *value, struct error *error)
{
    char first = peek(object);
    const char *start = object->at;
    if (first == '"')
        return take_string(object, value, error);
    const char *word = first == 't' ? "true" : first == 'f' ? "false" : "null";
    if (first == word[0] && strncmp(start, word, strlen(word)) == 0)
        object->at += strlen(word);
    else if (!skip_number(&object->at))
        return refuse(
            object,
            "this is no string, number, true, false or null; write null for NaN or Infinity",
            error);
    *value = (ismr_text){start, first == 'n' ? 0 : (size_t)(object->at - start)};
    return OK;
}

/* Checks an array or an object, and passes over it. */
static status skip_nested(struct members *object, struct error *error)
{
    char closers[MAX_JSON_DEPTH - 1];
    ismr_text unused;
    for (size_t depth = 0;;) {
        if (depth > 0 && closers[depth - 1] == '}')
            TRY(take_name(object, &unused, error));
        char first = peek(object);
        if (first == '[' || first == '{') {
            if (depth == sizeof closers)
                return FAIL(error, ERR_INVALID, "JSON is nested deeper than the limit of %d levels",
                            MAX_JSON_DEPTH);
            closers[depth++] = first == '[' ? ']' : '}';
            object->at++;
            if (peek(object) != closers[depth - 1])
                continue;
        } else {
            TRY(take_scalar(object, &unused, error));
        }
        while (depth > 0 && take(object, closers[depth - 1]))
            depth--;
        if (depth == 0)
            return OK;
        if (!take(object, ','))
            return refuse(object, "a comma or a closing bracket must come here", error);
    }
}

status members_open(struct members *object, const struct line *line, struct error *error)
{
    object->start = line->data;
    object->end = line->data + line->size;
    /* Files that were joined may have left a byte-order mark at the start of any line. */
    object->at = line->data + space_prefix((const uint8_t *)line->data, line->size);
    object->begun = false;
    object->decoded.size = 0;
    TRY(buffer_reserve(&object->decoded, line->size, error));
    if (take(object, '{'))
        return OK;
    if (*object->at == '[')
        return FAIL(error, ERR_INVALID,
                    "a JSON array, but JSON Lines has one object on each line; `jq -c '.[]'` "
                    "writes an array's objects so");
    return FAIL(error, ERR_INVALID,
                "no JSON object, although other lines are JSON Lines; remove it, or see "
                "--comment");
}

status members_next(struct members *object, ismr_text *name, ismr_text *value, struct error *error)
{
    if (take(object, '}')) {
        *name = (ismr_text){0};
        peek(object);
        if (text_is_blank((ismr_text){object->at, (size_t)(object->end - object->at)}))
            return OK;
        return refuse(object, "the object has ended, and JSON Lines has one on each line", error);
    }
    if (object->begun && !take(object, ','))
        return refuse(object, "a comma or a closing brace must come here", error);
    object->begun = true;
    TRY(take_name(object, name, error));
    char first = peek(object);
    if (first != '[' && first != '{')
        return take_scalar(object, value, error);
    const char *start = object->at;
    TRY(skip_nested(object, error));
    *value = (ismr_text){start, (size_t)(object->at - start)};
    return OK;
}

void members_free(struct members *object)
{
    buffer_free(&object->decoded);
}
