#include "client/lib/table/input/header.h"

#include <stdio.h>

#include <utf8proc.h>

#include "client/lib/unicode/text.h"
#include "common/base/scope.h"

#define SUFFIX_BYTES 32
#define LISTED_NAME_BYTES 60

status key_name_set(struct key_name *key, const char *given, struct error *error)
{
    key->given = given;
    status result =
        text_normalise_key((ismr_text){given, strlen(given)}, true, &key->folded, error);
    if (result == ERR_INVALID || (result == OK && key->folded.size == 0))
        return FAIL(error, ERR_INVALID, "--key needs the name of a column, in UTF-8");
    return result;
}

status key_name_find(struct key_name *key, const struct fields *fields, size_t *matches,
                     size_t *column, struct error *error)
{
    ismr_text given = text_trim((ismr_text){key->given, strlen(key->given)});
    bool exactly = false;
    *matches = 0;
    for (size_t i = 0; i < fields->filled; i++) {
        ismr_text name = text_trim(fields->values[i]);
        /* Normalising shrinks no name by this much, so a longer one cannot match. */
        if (name.size > 12 * key->folded.size)
            continue;
        TRY(text_normalise_key(name, true, &key->scratch, error));
        if (!text_equal(text_of(&key->scratch), text_of(&key->folded)))
            continue;
        if (!exactly && text_equal(name, given)) {
            exactly = true;
            *matches = 0;
        }
        if (exactly == text_equal(name, given) && (*matches)++ == 0)
            *column = i;
    }
    return OK;
}

void key_name_free(struct key_name *key)
{
    buffer_free(&key->folded);
    buffer_free(&key->scratch);
}

static int compare_names(const void *left, const void *right)
{
    const ismr_text *a = left, *b = right;
    return a->size != b->size ? (a->size > b->size) - (a->size < b->size)
                              : memcmp(a->data, b->data, a->size);
}

/* A name in the file, and the last number given to one like it. */
struct stem {
    ismr_text name;
    size_t uses;
};

/* Where several stems have this name, the search always finds the same one, so that one counts all
 * their uses. */
static struct stem *find_stem(struct stem *stems, size_t count, ismr_text name)
{
    return bsearch(&name, stems, count, sizeof *stems, compare_names);
}

/* A repeated name gets the next number that yields no name already in the file. Two names made in
 * this way cannot be equal, as they differ in stem or in number. */
status header_make(struct header *header, const struct fields *fields, size_t count,
                   struct error *error)
{
    size_t bytes = count * (sizeof(ismr_text) + 2 * SUFFIX_BYTES);
    for (size_t i = 0; i < count; i++)
        bytes += fields->values[i].size;
    SCOPED(buffer_free) struct buffer space = {0};
    TRY(buffer_resize(&space, count * sizeof(struct stem), error));
    struct stem *stems = (struct stem *)space.data;
    header->names = malloc(bytes + 1);
    if (!header->names)
        return FAIL_MEMORY(error);
    header->count = count;

    char *next = (char *)(header->names + count);
    for (size_t i = 0; i < count; i++) {
        ismr_text name = text_trim(fields->values[i]);
        memcpy(next, name.data, name.size);
        next[name.size] = '\0';
        if (name.size == 0)
            name.size = (size_t)snprintf(next, SUFFIX_BYTES, "column_%zu", i + 1);
        stems[i].name = header->names[i] = (ismr_text){next, name.size};
        next += name.size + SUFFIX_BYTES;
    }
    qsort(stems, count, sizeof *stems, compare_names);

    for (size_t i = 0; i < count; i++) {
        ismr_text *name = &header->names[i];
        struct stem *stem = find_stem(stems, count, *name);
        if (!stem || stem->uses++ == 0)
            continue;
        for (;; stem->uses++) {
            char *suffix = (char *)name->data + stem->name.size;
            name->size =
                stem->name.size + (size_t)snprintf(suffix, SUFFIX_BYTES, "_%zu", stem->uses);
            if (!find_stem(stems, count, *name))
                break;
        }
    }
    return OK;
}

void header_free(struct header *header)
{
    free(header->names);
    *header = (struct header){0};
}

static char *list_name(char *to, ismr_text name)
{
    const uint8_t *bytes = (const uint8_t *)name.data;
    size_t at = 0;
    *to++ = '\'';
    while (at < min64(name.size, LISTED_NAME_BYTES)) {
        utf8proc_int32_t character;
        utf8proc_ssize_t length =
            utf8proc_iterate(bytes + at, (utf8proc_ssize_t)(name.size - at), &character);
        if (length < 0)
            break;
        if (utf8proc_category(character) == UTF8PROC_CATEGORY_CC)
            *to++ = '?';
        else
            to = mempcpy(to, bytes + at, (size_t)length);
        at += (size_t)length;
    }
    return stpcpy(to, at < name.size ? "...'" : "'");
}

void header_list(const struct fields *fields, char listing[LISTING_BYTES])
{
    const char *limit = listing + LISTING_BYTES - LISTED_NAME_BYTES - 2 * SUFFIX_BYTES;
    char *to = listing;
    size_t i = 0;
    for (*to = '\0'; i < fields->filled && to < limit; i++)
        to = list_name(stpcpy(to, i > 0 ? ", " : ""), text_trim(fields->values[i]));
    if (i < fields->filled)
        snprintf(to, SUFFIX_BYTES, " and %zu more", fields->filled - i);
}
