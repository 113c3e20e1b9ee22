/* Keys, limits, pipes, real files and random ones. */
#include <glob.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <jansson.h>
#include <sodium.h>

#include "client/lib/table/input/fields.h"
#include "client/lib/unicode/text.h"
#include "common/base/file.h"
#include "common/base/scope.h"
#include "tests/unit/input/capture.h"

static const struct input_options by_id = {.key_column = "id"};

START_TEST(keys_are_trimmed_composed_and_folded)
{
    static const char *const keys[][3] = {
        {"", "", ""},
        {" \t\xc2\xa0\r\n", "", ""},
        {" 00E009 @[Z] ", "00E009 @[Z]", "00e009 @[z]"},
        {"\u3000E\u0301 x\u00a0", "\u00c9 x", "\u00e9 x"},
        {"Stra\u00dfe", "Stra\u00dfe", "strasse"},
        {"\u0390", "\u0390", "\u0390"},
        {"\u03b1\u0345\u0301", "\u1fb4", "\u03ac\u03b9"},
        {"\u2460\u00e0", "\u2460\u00e0", "\u2460\u00e0"},
    };
    SCOPED(buffer_free) struct buffer out = {0};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        for (size_t fold = 0; fold < 2; fold++) {
            ASSERT_OK(
                text_normalise_key((ismr_text){keys[i][0], strlen(keys[i][0])}, fold, &out, &err));
            ASSERT_OK(buffer_append(&out, "", 1, &err));
            ck_assert_str_eq((const char *)out.data, keys[i][1 + fold]);
        }
    ck_assert_int_eq(text_normalise_key((ismr_text)BYTES("caf\xe9"), false, &out, &err),
                     ERR_INVALID);
    ck_assert_int_eq(text_normalise_key((ismr_text)BYTES(" \x80"), true, &out, &err), ERR_INVALID);
}
END_TEST

/* Reads a file made of `before`, then `size` bytes of `fill` with a newline at each multiple of
 * `every`, then `after`. */
static status capture_long(const char *before, char fill, size_t size, size_t every,
                           const char *after)
{
    SCOPED(free_pointer) char *file = malloc(size + 64);
    ck_assert_ptr_nonnull(file);
    char *middle = memset(stpcpy(file, before), fill, size);
    for (size_t at = every; at < size; at += every)
        middle[at] = '\n';
    return capture((ismr_text){file, (size_t)(stpcpy(middle + size, after) - file)}, by_id);
}

START_TEST(long_values_pass_up_to_the_limit)
{
    ASSERT_OK(capture_long("id,b\n1,\"", 'x', 2 * MIB, 999, "\"\n2,y\n"));
    ck_assert_uint_eq(captured.table.size, 2 * MIB + sizeof "*id|b/1|/2|y/");
    ASSERT_OK(capture_long("id,b\n1,", 'x', MAX_ROW_BYTES - 2, SIZE_MAX, "\n2,y\n"));
    ck_assert_uint_eq(captured.rows, 2);

    ck_assert_int_eq(capture_long("id,b\n1,", 'x', MAX_ROW_BYTES - 1, SIZE_MAX, "\n"), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "line 2: longer than the limit of 16 MiB"));
    ck_assert_int_eq(capture_long("id,b\n1,\"", 'x', MAX_ROW_BYTES, 5 * MIB, "\n"), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "line 2: the row is longer"));

    ASSERT_OK(capture_long("id", ',', MAX_COLUMNS - 1, SIZE_MAX, "z\n1\n"));
    ck_assert_uint_eq(captured.columns, MAX_COLUMNS);
    ck_assert_int_eq(capture_long("id,b\n1", ',', MAX_COLUMNS, SIZE_MAX, "z\n"), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "line 2: more than the limit"));
}
END_TEST

static status skip_header(void *context, const ismr_text *columns, size_t count, size_t key_column,
                          struct error *error)
{
    (void)context, (void)columns, (void)count, (void)key_column, (void)error;
    return OK;
}

static status add_sizes(void *context, const ismr_text *values, uint64_t line, struct error *error)
{
    (void)line, (void)error;
    *(size_t *)context += values[1].size;
    return OK;
}

static long peak_kib(void)
{
    struct rusage usage;
    ck_assert_int_eq(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_maxrss;
}

/* Long files: a first line, and then many rows that each have 4,000 bytes between these two texts.
 */
static const struct {
    const char *first, *before, *after;
    struct input_options options;
} streams[] = {
    {"id,b\n", "1,", "\n", {.key_column = "id"}},
    {"# note\n",
     "1  ",
     " # note\n",
     {"1", .delimiter = "blanks", .comment = "#", .no_header = true}},
    {"\n", "{\"id\": 1, \"b\": \"", "\"}\n", {.key_column = "id"}},
};

START_TEST(a_pipe_streams_in_bounded_memory)
{
    static char row[4100], scratch[PATH_MAX];
    const size_t rows = 16000;
    char *value = memset(stpcpy(row, streams[_i].before), 'x', 4000);
    stpcpy(value + 4000, streams[_i].after);
    struct input_options options = streams[_i].options;
    ASSERT_OK(path_format(scratch, &err, "%s/scratch", test_directory()));
    options.scratch = scratch;
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    pid_t writer = fork();
    if (writer == 0) {
        close(ends[0]);
        status result =
            fd_write(ends[1], streams[_i].first, strlen(streams[_i].first), "pipe", &err);
        for (size_t i = 0; result == OK && i < rows; i++)
            result = fd_write(ends[1], row, strlen(row), "pipe", &err);
        _exit(result != OK);
    }
    close(ends[1]);
    ck_assert_int_eq(dup2(ends[0], STDIN_FILENO), STDIN_FILENO);

    size_t bytes = 0;
    long before = peak_kib();
    struct input_sink sink = {skip_header, add_sizes, &bytes};
    ASSERT_OK(input_read("-", &options, &sink, &(struct observer){0}, &err));
    ck_assert_uint_eq(bytes, rows * 4000);
    ck_assert_int_lt(peak_kib() - before, 16 * 1024);
    ck_assert_int_eq(waitpid(writer, NULL, 0), writer);
}
END_TEST

START_TEST(what_is_no_file_is_bad_input)
{
    ck_assert_int_eq(capture_file(test_directory(), by_id), ERR_INVALID);
    ck_assert_int_eq(capture_file("/nonexistent/staff.csv", by_id), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "staff.csv"));
}
END_TEST

static void check_against_json(const char *path)
{
    char answers[PATH_MAX], expected[1024] = "*", *end = expected + 1;
    const char *name = strrchr(path, '/') + 1, *column;
    snprintf(answers, sizeof answers, "%.*s../json/%.*sjson", (int)(name - path), path,
             (int)strlen(name) - 3, name);
    json_t *rows = json_load_file(answers, 0, NULL), *value;
    ck_assert_uint_gt(json_array_size(rows), 0);
    for (size_t i = 0; i <= json_array_size(rows); i++) {
        json_object_foreach(json_array_get(rows, i > 0 ? i - 1 : 0), column, value) end =
            stpcpy(stpcpy(end, i > 0 ? json_string_value(value) : column), "|");
        end[-1] = '/';
    }
    const char *key = json_object_iter_key(json_object_iter(json_array_get(rows, 0)));
    ASSERT_OK(capture_file(path, (struct input_options){.key_column = key}));
    ck_assert_str_eq((const char *)captured.table.data, expected);
    json_decref(rows);
}

START_TEST(csv_spectrum_matches_its_answers)
{
    const char *folder = test_data("csv-spectrum/csvs");
    if (!folder)
        return;
    char pattern[PATH_MAX];
    glob_t found;
    ASSERT_OK(path_format(pattern, &err, "%s/*.csv", folder));
    ck_assert_int_eq(glob(pattern, 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        check_against_json(found.gl_pathv[i]);
    globfree(&found);
}
END_TEST

static const char *pick(const char *const *choices, size_t count)
{
    return choices[randombytes_uniform((uint32_t)count)];
}

START_TEST(what_a_careful_writer_wrote_comes_back)
{
    static const char *const delimiters[] = {",", ";", "\t", "|"};
    static const char *const endings[] = {"\n", "\r\n", "\r"};
    static const char *const parts[] = {",", ";", "\t", "|", "\"", "\n", "\r", " ", "é", "a", "0"};
    unsigned doubted = 0;
    for (int round = 0; round < 300; round++) {
        const char *delimiter = pick(delimiters, 4), *ending = pick(endings, 3);
        char file[1024], expected[1024] = "*id|b|c/", *want = expected + strlen(expected);
        char *out = file + sprintf(file, "id%sb%sc%s", delimiter, delimiter, ending);
        for (int cell = 0; cell < 12; cell++) {
            char value[16] = "", *end = stpcpy(value, cell % 3 == 1 ? "v" : "");
            for (uint32_t n = randombytes_uniform(5); n > 0; n--)
                end = stpcpy(end, pick(parts, COUNT_OF(parts)));
            bool quoted = strpbrk(value, "\"\r\n") || strstr(value, delimiter);
            out = stpcpy(out, quoted ? "\"" : "");
            for (const char *at = value; *at; at++)
                out = stpcpy(out, *at == '"' ? "\"\"" : (char[]){*at, '\0'});
            out = stpcpy(stpcpy(out, quoted ? "\"" : ""), cell % 3 < 2 ? delimiter : ending);
            want = stpcpy(stpcpy(want, value), cell % 3 < 2 ? "|" : "/");
        }
        struct example example = {{file, (size_t)(out - file)}, by_id, expected};
        /* By chance, such TSV may also be whole rows with bare quotes. */
        if (*delimiter == '\t' && capture(example.file, by_id) != OK) {
            ck_assert_ptr_nonnull(strstr(err.message, "--quote double"));
            example.options.quote = "double";
            doubted++;
        }
        check_example(&example);
    }
    ck_assert_uint_lt(doubted, 5);
}
END_TEST

START_TEST(bare_quotes_never_swallow_a_row_in_silence)
{
    static const char *const delimiters[] = {",", ";", "\t", "|"};
    static const char *const values[] = {"a", "b c", "\"a", "a\"", "\"a\" b", "5\" x"};
    unsigned swallowed = 0;
    for (int round = 0; round < 1000; round++) {
        const char *delimiter = pick(delimiters, 4);
        char file[512], *out = file + sprintf(file, "id%sb%sc\n", delimiter, delimiter);
        for (int row = 0; row < 4; row++)
            out += sprintf(out, "%d%s%s%s%s\n", row, delimiter, pick(values, COUNT_OF(values)),
                           delimiter, pick(values, 4));
        ismr_text text = {file, (size_t)(out - file)};
        status result = capture(text, by_id);
        if (result == OK && captured.rows < 4)
            ck_assert_msg(strstr(captured.notice, "--quote none"), "%s", file);
        else if (result != OK)
            ck_assert_msg(strstr(err.message, "--quote none"), "%s%s", file, err.message);
        swallowed += result == OK && captured.rows < 4;
        ASSERT_OK(capture(text, (struct input_options){.key_column = "id", .quote = "none"}));
        ck_assert_uint_eq(captured.rows, 4);
    }
    ck_assert_uint_gt(swallowed, 10);
}
END_TEST

START_TEST(any_jumble_is_read_or_refused)
{
    static const char *const parts[] = {"id", "id", ",", ";", "\t", "\"",   "\"",   "\n",
                                        "\n", "\r", " ", "a", "é",  "\xe9", "\x1a", "sep="};
    size_t read = 0;
    for (int round = 0; round < 1200; round++) {
        char file[128], *end = file;
        for (uint32_t n = randombytes_uniform(24); n > 0; n--)
            end = stpcpy(end, pick(parts, COUNT_OF(parts)));
        struct input_options options = {.key_column = "id", .header_line = randombytes_uniform(3)};
        status result = capture((ismr_text){file, (size_t)(end - file)}, options);
        ck_assert_msg(result == OK || result == ERR_INVALID, "%s", err.message);
        read += result == OK;
    }
    ck_assert_uint_gt(read, 20);
}
END_TEST

void add_tests(TCase *tests)
{
    add_encoding_tests(tests);
    add_json_tests(tests);
    add_layout_tests(tests);
    tcase_add_test(tests, keys_are_trimmed_composed_and_folded);
    tcase_add_test(tests, long_values_pass_up_to_the_limit);
    tcase_add_loop_test(tests, a_pipe_streams_in_bounded_memory, 0, COUNT_OF(streams));
    tcase_add_test(tests, what_is_no_file_is_bad_input);
    tcase_add_test(tests, csv_spectrum_matches_its_answers);
    tcase_add_test(tests, what_a_careful_writer_wrote_comes_back);
    tcase_add_test(tests, bare_quotes_never_swallow_a_row_in_silence);
    tcase_add_test(tests, any_jumble_is_read_or_refused);
}
