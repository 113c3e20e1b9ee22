#include "client/cli/input/key_list.h"

#include <stdlib.h>
#include <string.h>

#include "client/cli/input/whole_file.h"
#include "client/cli/output/messages.h"
#include "common/text/decoder.h"
#include "common/text/utf8.h"
#include "common/text/whole_text.h"

#define MAX_KEYS_FILE_BYTES ((size_t)256 << 20)

static ismr_result read_text(struct buffer *text, const char *path)
{
    struct whole_file file = {0};
    struct error error;
    bool guessed = false;
    const char *name = whole_file_name(path);
    ismr_result result = whole_file_read(&file, path, MAX_KEYS_FILE_BYTES);
    if (result == ISMR_OK && text_read(text, file.data, file.size, name, &guessed, &error) != OK)
        result = COMPLAIN(error.status, "%s", error.message);
    whole_file_free(&file);
    if (guessed)
        say("%s is not UTF-8, and was read as " WESTERN "; if that is wrong, save it as UTF-8",
            name);
    return result;
}

ismr_result key_list_read(struct key_list *list, const char *const *given, size_t count,
                          const char *path)
{
    if (path)
        CHECK(read_text(&list->text, path));
    size_t room = count + 1;
    for (size_t i = 0; i < list->text.size; i++)
        room += list->text.data[i] == '\n';
    if (!(list->keys = calloc(room, sizeof *list->keys)))
        return COMPLAIN_OF_MEMORY();
    for (; list->count < count; list->count++)
        list->keys[list->count] = given[list->count];

    char *rest = (char *)list->text.data;
    for (const char *key; (key = strsep(&rest, "\n"));)
        if (space_prefix((const uint8_t *)key, strlen(key)) < strlen(key))
            list->keys[list->count++] = key;
    if (path && list->count == count)
        return COMPLAIN(ISMR_INVALID, "%s holds no key; write one on each line",
                        whole_file_name(path));
    return ISMR_OK;
}

bool key_looks_like_csv(ismr_text key)
{
    if (key.size < 2)
        return false;
    char last = key.data[key.size - 1];
    return last == ',' || last == ';' || (last == '"' && key.data[0] == '"');
}

void key_list_free(struct key_list *list)
{
    free(list->keys);
    buffer_free(&list->text);
    *list = (struct key_list){0};
}
