/* A table's input file. The first two bytes pick the options, and the rest is the file. */
#include "client/lib/table/input/input.h"

#include <stdio.h>

#include "client/lib/unicode/text.h"
#include "tests/fuzz/fuzz.h"

struct seen {
    size_t columns, key_column;
    uint64_t line;
};

static void check_texts(const ismr_text *texts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        REQUIRE(text_is_utf8(texts[i]) && texts[i].data[texts[i].size] == '\0');
}

static status on_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                        struct error *error)
{
    (void)error;
    struct seen *seen = context;
    REQUIRE(seen->columns == 0 && key_column < count);
    *seen = (struct seen){count, key_column, 0};
    check_texts(columns, count);
    for (size_t i = 0; i < min64(count, 32); i++)
        for (size_t j = 0; j < i; j++)
            REQUIRE(columns[i].size != columns[j].size ||
                    memcmp(columns[i].data, columns[j].data, columns[i].size) != 0);
    return OK;
}

static status on_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    struct seen *seen = context;
    SCOPED(buffer_free) struct buffer key = {0};
    REQUIRE(seen->columns > 0 && line > seen->line);
    seen->line = line;
    check_texts(values, seen->columns);
    REQUIRE(text_normalise_key(values[seen->key_column], line % 2, &key, error) == OK);
    return OK;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const keys[] = {"key", "Clé", "2", NULL};
    static const char *const encodings[] = {NULL, "UTF-8", "UTF-16LE", "SHIFT_JIS"};
    static const char *const delimiters[] = {NULL, ",", "\t", ";"};
    static const char *const comments[] = {NULL, "#", "//", ";"};
    static const char *const quotes[] = {NULL, NULL, "none", "double"};
    if (size < 2)
        return 0;
    struct input_options options = {.key_column = keys[data[0] & 3],
                                    .encoding = encodings[data[0] >> 2 & 3],
                                    .delimiter =
                                        data[1] & 16 ? "blanks" : delimiters[data[0] >> 4 & 3],
                                    .header_line = data[0] >> 6,
                                    .comment = comments[data[1] & 3],
                                    .quote = quotes[data[1] >> 2 & 3],
                                    .no_header = data[1] & 32,
                                    .columns = data[1] & 64 ? "a,key,,a" : NULL,
                                    .scratch = fuzz_path("spool")};
    SCOPED(close_fd) int fd = memory_file(data + 2, size - 2);
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", fd);
    struct error error;
    struct seen seen = {0};
    struct input_sink sink = {on_header, on_row, &seen};
    status result = input_read(path, &options, &sink, &(struct observer){0}, &error);
    REQUIRE(result == OK ? seen.columns > 0 : result == ERR_INVALID);
    return 0;
}
