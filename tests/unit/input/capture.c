#include "tests/unit/input/capture.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "common/base/file.h"
#include "common/base/scope.h"

struct capture captured;

static status render(const ismr_text *values, size_t starred, struct error *error)
{
    struct buffer *table = &captured.table;
    for (size_t i = 0; i < captured.columns; i++) {
        if (values[i].data[values[i].size] != '\0')
            return FAIL(error, ERR_CORRUPT, "no NUL follows a value");
        TRY(buffer_append(table, "*", i == starred, error));
        for (size_t at = 0, size; at <= values[i].size; at += size + 1) {
            size = strlen(values[i].data + at);
            TRY(buffer_append(table, "\\0", at > 0 ? 2 : 0, error));
            TRY(buffer_append(table, values[i].data + at, size, error));
        }
        TRY(buffer_append(table, i + 1 < captured.columns ? "|" : "/", 1, error));
    }
    return OK;
}

static status on_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                        struct error *error)
{
    (void)context;
    captured.columns = count;
    return render(columns, key_column, error);
}

static status on_row(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    (void)context;
    captured.rows++;
    captured.last_line = line;
    return render(values, SIZE_MAX, error);
}

static void on_notice(void *context, const char *message)
{
    (void)context;
    size_t used = strlen(captured.notice);
    snprintf(captured.notice + used, sizeof captured.notice - used, "%s\n", message);
}

status capture_file(const char *path, struct input_options options)
{
    buffer_free(&captured.table);
    captured = (struct capture){0};
    struct observer observer = {.on_notice = on_notice};
    struct input_sink sink = {.header = on_header, .row = on_row};
    char scratch[PATH_MAX];
    TRY(path_format(scratch, &err, "%s/scratch", test_directory()));
    options.scratch = scratch;
    TRY(input_read(path, &options, &sink, &observer, &err));
    return buffer_append(&captured.table, "", 1, &err);
}

status capture(ismr_text file, struct input_options options)
{
    SCOPED(close_fd) int fd = memfd_create("input", 0);
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", fd);
    ASSERT_OK(fd_write(fd, file.data, file.size, path, &err));
    return capture_file(path, options);
}

static void check_parts(const char *message, const char *parts)
{
    const char *rest = message;
    for (const char *part = parts; part;) {
        const char *gap = strstr(part, "...");
        rest = memmem(rest, strlen(rest), part, gap ? (size_t)(gap - part) : strlen(part));
        ck_assert_msg(rest, "wanted %s, got %s", parts, message);
        part = gap ? gap + 3 : NULL;
    }
}

void check_example(const struct example *example)
{
    status result = capture(example->file, example->options);
    const char *expected = example->expected;
    if (expected[0] == '!') {
        ck_assert_msg(result == ERR_INVALID, "wanted %s, got status %d", expected, result);
        check_parts(err.message, expected + 1);
        return;
    }
    ck_assert_msg(result == OK, "wanted %.200s, got %s", expected, err.message);
    const char *table = (const char *)captured.table.data, *notices = strchrnul(expected, '~');
    size_t size = (size_t)(notices - expected);
    ck_assert_msg(strlen(table) == size && memcmp(table, expected, size) == 0,
                  "wanted %.200s, got %.200s", expected, table);
    if (notices[0] && notices[1])
        check_parts(captured.notice, notices + 1);
    else if (notices[0])
        ck_assert_str_eq(captured.notice, "");
}
