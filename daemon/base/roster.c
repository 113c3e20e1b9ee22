#include "daemon/base/roster.h"

#include "common/base/file.h"
#include "common/base/scope.h"
#include "common/text/whole_text.h"
#include "daemon/base/log.h"

static int compare_keys(const void *a, const void *b)
{
    return memcmp(a, b, KEY_BYTES);
}

/* Cuts a line's first word out of it. A spreadsheet may have quoted the word, and put a comma or a
 * semicolon after it. Any other sign stays, so that a key which was struck out by one is no key. */
static char *first_word(char *line)
{
    line += strspn(line, " ");
    if (line[0] == '"' && strchr(line + 1, '"'))
        line++;
    if (*line)
        line[line[0] == '#' ? 0 : 1 + strcspn(line + 1, " #,;\"")] = '\0';
    return line;
}

static status read_keys(const char *path, struct buffer *keys, struct error *error)
{
    SCOPED(buffer_free) struct buffer file = {0};
    SCOPED(buffer_free) struct buffer text = {0};
    status result = file_read(path, 16 * MIB, &file, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;
    TRY(text_read_ascii(&text, file.data, file.size, path, error));

    char *rest = (char *)text.data;
    for (unsigned number = 1; rest; number++) {
        const char *word = first_word(strsep(&rest, "\n"));
        uint8_t key[KEY_BYTES];
        if (*word && key_parse(key, word, error) == OK)
            TRY(buffer_append(keys, key, sizeof key, error));
        else if (*word)
            log_line("%s, line %u, holds no key and is ignored: %s", path, number, error->message);
    }
    return OK;
}

static status load(struct roster *roster, const struct buffer *given, const char *directory,
                   const char *file, const char *title, struct error *error)
{
    SCOPED(buffer_free) struct buffer keys = {0};
    char path[PATH_MAX];
    TRY(buffer_append(&keys, given->data, given->size, error));
    TRY(path_format(path, error, "%s/%s", directory, file));
    TRY(read_keys(path, &keys, error));
    qsort(keys.data, keys.size / KEY_BYTES, KEY_BYTES, compare_keys);

    struct buffer earlier = roster->keys;
    roster->keys = keys;
    keys = earlier;
    log_line("%s: %zu", title, roster->keys.size / KEY_BYTES);
    return OK;
}

status roster_load(struct roster *roster, const struct options *options, struct error *error)
{
    return load(roster, &options->allowed, options->data, "authorized_keys",
                "clients that may own data", error);
}

status roster_load_workers(struct roster *roster, const struct options *options,
                           struct error *error)
{
    return load(roster, &(struct buffer){0}, options->data, "authorized_workers",
                "workers that may join", error);
}

bool roster_has(const struct roster *roster, const uint8_t key[KEY_BYTES])
{
    return roster->keys.size > 0 &&
           bsearch(key, roster->keys.data, roster->keys.size / KEY_BYTES, KEY_BYTES, compare_keys);
}

void roster_free(struct roster *roster)
{
    buffer_free(&roster->keys);
}
