#include "client/cli/output/json.h"

#include <stdlib.h>
#include <string.h>

#include <sodium.h>
#include <utf8proc.h>

#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"

/* Decodes the next character and returns its length in bytes, or 0 if it is not UTF-8. */
static size_t decode(const char *data, size_t size, int32_t *character)
{
    utf8proc_ssize_t taken =
        utf8proc_iterate((const uint8_t *)data, (utf8proc_ssize_t)size, character);
    return taken > 0 ? (size_t)taken : 0;
}

static size_t valid_prefix(const char *data, size_t size)
{
    int32_t character;
    size_t at = 0;
    for (size_t step; at < size && (step = decode(data + at, size - at, &character)) > 0;)
        at += step;
    return at;
}

json_t *json_text(const char *data, size_t size)
{
    if (valid_prefix(data, size) == size)
        return json_stringn_nocheck(data, size);
    char *mended = malloc(3 * size + 1), *end = mended;
    if (!mended)
        return NULL;
    for (size_t at = 0; at < size; at++) {
        size_t valid = valid_prefix(data + at, size - at);
        end = mempcpy(end, data + at, valid);
        at += valid;
        if (at < size)
            end = mempcpy(end, "\xef\xbf\xbd", 3);
    }
    json_t *text = json_stringn_nocheck(mended, (size_t)(end - mended));
    free(mended);
    return text;
}

json_t *json_name(const char *name)
{
    return json_text(name, strlen(name));
}

json_t *json_hex(const void *data, size_t size)
{
    char *hex = malloc(2 * size + 1);
    json_t *text = hex ? json_string(sodium_bin2hex(hex, 2 * size + 1, data, size)) : NULL;
    free(hex);
    return text;
}

json_t *json_exact(const char *data, size_t size)
{
    return valid_prefix(data, size) < size ? json_hex(data, size) : NULL;
}

json_t *json_push(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *json_with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) == 0)
        return object;
    json_decref(object);
    return NULL;
}

ismr_result json_print(FILE *to, json_t *value)
{
    size_t size = value ? json_dumpb(value, NULL, 0, 0) : 0;
    char *line = size > 0 ? malloc(size) : NULL;
    bool made = line && json_dumpb(value, line, size, 0) == size;
    json_decref(value);
    if (!made) {
        free(line);
        return COMPLAIN_OF_MEMORY();
    }

    progress_hide();
    /* Jansson escapes only the characters below a space, so escape the other controls here. */
    size_t written = 0;
    for (size_t at = 0, step; at < size; at += step) {
        int32_t character;
        if ((step = decode(line + at, size - at, &character)) == 0)
            break;
        if (is_control(character)) {
            fwrite(line + written, 1, at - written, to);
            fprintf(to, "\\u%04x", (unsigned)character);
            written = at + step;
        }
    }
    fwrite(line + written, 1, size - written, to);
    fputc('\n', to);
    free(line);
    return ISMR_OK;
}
