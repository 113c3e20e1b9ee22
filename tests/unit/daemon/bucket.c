/* The parts of the bucket's back end that need no server. */
#include <stdio.h>

#include "common/base/bytes.h"
#include "daemon/storage/bucket/cache.h"
#include "daemon/storage/bucket/claim_record.h"
#include "daemon/storage/bucket/placement.h"
#include "daemon/storage/bucket/replies.h"
#include "tests/unit/unit.h"

#define TEXT(text) (&(struct buffer){.data = (uint8_t *)(text), .size = strlen(text)})
#define LISTING(inside) "<ListBucketResult>" inside "</ListBucketResult>"
#define LAST "<IsTruncated>false</IsTruncated>"
#define ENTRY(key, size) "<Contents><Key>" key "</Key><Size>" size "</Size></Contents>"

START_TEST(an_address_has_one_spelling)
{
    static const char *const cases[][3] = {
        {"s3://b", "s3://b", ""},
        {"s3://b/", "s3://b", ""},
        {"s3://b.c-d_E/p//", "s3://b.c-d_E/p", "p/"},
        {"s3://b/.../a b+%\xc3\xa9?#", "s3://b/.../a b+%\xc3\xa9?#", ".../a b+%\xc3\xa9?#/"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address address;
        ASSERT_OK(address_parse(&address, cases[i][0], &err));
        ck_assert_str_eq(address.url, cases[i][1]);
        ck_assert_str_eq(address.prefix, cases[i][2]);
    }
    char encoded[64];
    percent_encode(encoded, "a b+%\xc3\xa9/~-_.", "/");
    ck_assert_str_eq(encoded, "a%20b%2B%25%C3%A9/~-_.");
}
END_TEST

START_TEST(an_address_that_a_server_might_rewrite_is_refused)
{
    char lengthy[MAX_PREFIX + 9] = "s3://b/";
    memset(lengthy + strlen(lengthy), 'p', MAX_PREFIX + 1);
    const char *const urls[] = {"",           "b/p",         "s3://",      "s3:///p",
                                "s3://../p",  "s3://b?x/p",  "s3://b//p",  "s3://b/p//q",
                                "s3://b/./p", "s3://b/p/..", "s3://b/p\n", "s3://b/\xff",
                                lengthy};
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        ck_assert_msg(address_parse(&(struct address){0}, urls[i], &err) == ERR_INVALID, "%s",
                      urls[i]);
}
END_TEST

START_TEST(the_environment_must_name_an_endpoint_and_keys)
{
    struct address address;
    ck_assert_int_eq(clearenv(), 0);
    setenv("AWS_ENDPOINT_URL", "https://[::1]:9000/", 1);
    setenv("AWS_ACCESS_KEY_ID", "id", 1);
    ck_assert_int_eq(address_read_environment(&address, &err), ERR_INVALID);
    setenv("AWS_SECRET_ACCESS_KEY", "hush", 1);
    ASSERT_OK(address_read_environment(&address, &err));
    ck_assert_str_eq(address.endpoint, "https://[::1]:9000");
    ck_assert_str_eq(address.region, "us-east-1");
    const char *const urls[] = {"",          "localhost:9000",     "ftp://localhost",
                                "http://:1", "http://localhost/b", "http://me:hush@localhost"};
    for (size_t i = 0; i < COUNT_OF(urls); i++) {
        setenv("AWS_ENDPOINT_URL", urls[i], 1);
        ck_assert_int_eq(address_read_environment(&address, &err), ERR_INVALID);
        ck_assert(strstr(err.message, "https://HOST") && !strstr(err.message, "hush"));
    }
}
END_TEST

static struct reply_head head_of(const char *lines)
{
    struct reply_head head = {0};
    for (size_t size; *lines; lines += size)
        reply_take_header(&head, lines, size = strcspn(lines, "\n") + 1);
    return head;
}

START_TEST(a_head_is_that_of_the_last_status_line)
{
    struct reply_head head = head_of("HTTP/1.1 100 Continue\r\nx-amz-checksum-crc32c: AA==\r\n\r\n"
                                     "HTTP/1.1 206 Partial Content\r\nCONTENT-LENGTH:5\r\n"
                                     "Content-Range: bytes 10-14/15\r\n");
    ck_assert(head.status == 206 && !head.has_crc && head.has_length && head.length == 5);
    ck_assert(head.has_range && head.start == 10 && head.end == 15 && head.total == 15);
    ck_assert(head_of("X-Amz-Checksum-Crc32c: AA==\r\n").has_crc);
    ck_assert(!head_of("Content-Length: 5x\r\n").has_length);
    ck_assert(!head_of("Content-Range: bytes 10-15/15\r\n").has_range);
    ck_assert(!head_of("Content-Range: bytes 10-9/15\r\n").has_range);
    ck_assert(!head_of("Content-Range: bytes 0-9/*\r\n").has_range);
    ck_assert(!head_of("Content-Range: bytes 0-9/99999999999999999999\r\n").has_range);
}
END_TEST

START_TEST(only_a_whole_error_document_has_a_code)
{
    static const char *const cases[][2] = {
        {"\n <?xml version='1.0'?><Error><Code>NoSuchKey</Code><Key>k</Key></Error>", "NoSuchKey"},
        {"<Error><Code>NoSuchKey</Code>", ""},
        {"<html><Code>NoSuchKey</Code></html>", ""},
        {"<Error><Detail><Code>NoSuchKey</Code></Detail></Error>", ""},
        {"<Error><Code>NoSuchKey\nforged line</Code></Error>", ""},
        {"<!DOCTYPE Error [<!ENTITY k 'NoSuchKey'>]><Error><Code>&k;</Code></Error>", ""},
        {"", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char code[CODE_BYTES];
        reply_error_code(TEXT(cases[i][0]), code);
        ck_assert_str_eq(code, cases[i][1]);
    }
}
END_TEST

START_TEST(a_page_has_the_keys_directly_in_its_folder)
{
    SCOPED(page_free) struct page page = {0};
    static const char encoded[] = LISTING(
        ENTRY("a+%2B%2F1-1", "7") ENTRY("a%20%2B/deeper/1-2", "8") ENTRY("a+%2B/", "0")
            ENTRY("a+%2B/1-3%00", "9") "<IsTruncated>true</IsTruncated>"
                                       "<NextContinuationToken>t+&amp;</NextContinuationToken>"
                                       "<EncodingType>url</EncodingType>");
    ASSERT_OK(reply_page(TEXT(encoded), "a +/", &page, &err));
    const struct listed *listed = (struct listed *)page.items.data;
    ck_assert(page.items.size == sizeof *listed && listed->size == 7);
    ck_assert_str_eq(listed->word, "1-1");
    ck_assert_str_eq(page.next, "t+&");

    ASSERT_OK(reply_page(TEXT(LISTING(ENTRY("&lt;+/%31-1", "1") LAST)), "<+/", &page, &err));
    ck_assert_str_eq(((struct listed *)page.items.data)->word, "%31-1");
    ck_assert_str_eq(page.next, "");
}
END_TEST

START_TEST(a_doubtful_page_never_passes_for_an_empty_folder)
{
    static const char *const texts[] = {
        "",
        "<html>Welcome</html>",
        "<ListAllMyBucketsResult/>",
        LISTING(""),
        LISTING("<IsTruncated>true</IsTruncated>"),
        "<ListBucketResult>" LAST ENTRY("a/1-1", "1"),
        LISTING(LAST ENTRY("b/1-1", "1")),
        LISTING(LAST ENTRY("a/1-1", "-1")),
        LISTING(LAST "<Contents><Size>1</Size></Contents>"),
        LISTING(LAST ENTRY("a/1-1%3", "1") "<EncodingType>url</EncodingType>"),
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct page page = {0};
        ck_assert_msg(reply_page(TEXT(texts[i]), "a/", &page, &err) == ERR_UNAVAILABLE, "%s",
                      texts[i]);
    }
}
END_TEST

START_TEST(deletions_and_versioning_are_read)
{
    char code[CODE_BYTES];
    ASSERT_OK(reply_deletion(TEXT("<DeleteResult/>"), code, &err));
    ck_assert_str_eq(code, "");
    ASSERT_OK(reply_deletion(TEXT("<DeleteResult><Error><Code>NoSuchKey</Code></Error>"
                                  "<Error><Code>AccessDenied</Code></Error></DeleteResult>"),
                             code, &err));
    ck_assert_str_eq(code, "AccessDenied");
    ASSERT_OK(reply_deletion(TEXT("<DeleteResult><Error/></DeleteResult>"), code, &err));
    ck_assert_str_ne(code, "");
    ck_assert_int_eq(reply_deletion(TEXT("<Error/>"), code, &err), ERR_UNAVAILABLE);
    ck_assert(reply_is_versioned(
        TEXT("<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")));
    ck_assert(!reply_is_versioned(TEXT("<VersioningConfiguration/>")));
}
END_TEST

static void write_text(const char *directory, const char *name, const char *text)
{
    char path[PATH_MAX];
    ASSERT_OK(path_format(path, &err, "%s/%s", directory, name));
    ASSERT_OK(file_write(path, text, strlen(text), FILE_CACHE, &err));
}

START_TEST(a_claim_record_keeps_the_winner_through_any_number_of_failed_starts)
{
    const char *directory = test_directory();
    struct reserve reserve = RESERVE_NONE(directory);
    struct claim_record record = {0}, loaded;
    record.won = claim_record_advance(&record, 1);
    record.won = claim_record_advance(&record, UINT64_MAX);
    for (uint64_t run = 3; run <= 3 * MOST_RUNS_NOTED; run++)
        ck_assert_uint_eq(claim_record_advance(&record, run), run);
    ASSERT_OK(claim_record_save(&record, directory, &reserve, &err));
    ASSERT_OK(claim_record_load(&loaded, directory, &err));
    ck_assert(loaded.won == 2 && claim_record_owns(&loaded, UINT64_MAX, 2));
    ck_assert(!claim_record_owns(&loaded, UINT64_MAX, 3) && !claim_record_owns(&loaded, 1, 1));
    ck_assert(claim_record_owns(&loaded, 3 * MOST_RUNS_NOTED, 3 * MOST_RUNS_NOTED));

    write_text(directory, CLAIM_FILE, "ismrd claim 2\nwon 2\nrun 00ff");
    ck_assert_int_eq(claim_record_load(&loaded, directory, &err), ERR_UNAVAILABLE);
    write_text(directory, CLAIM_FILE, "ismrd claim 3\n");
    ck_assert_int_eq(claim_record_load(&loaded, directory, &err), ERR_INVALID);
    ck_assert_ptr_nonnull(strstr(err.message, "newer"));
}
END_TEST

START_TEST(a_placement_admits_only_the_flags_that_suit_it)
{
    static const struct {
        const char *text, *url;
        enum destination move;
        bool worker;
        const char *refusal; /* a part of it, or NULL */
    } cases[] = {
        {"ismrd storage 2\nbucket s3://b/p q\n", .url = "s3://b/p q"},
        {"ismrd storage 2\nbucket s3://b/p\n", .refusal = "'s3://b/p' --move-to disk"},
        {"ismrd storage 2\nbucket s3://b/p\n", "s3://b/pq", .refusal = "in s3://b/p;"},
        {"ismrd storage 2\nbucket s3://b/p\n", "s3://b/p", .worker = true,
         .refusal = "is a daemon's"},
        {"ismrd storage 2\nworker s3://b/p\n", "s3://b/q", .worker = true},
        {"ismrd storage 2\nworker s3://b/p\n", .refusal = "is a worker's"},
        {"ismrd storage 2\nmoving-whole-on-disk s3://b\n", .refusal = "unfinished"},
        {"ismrd storage 2\nmoving-whole-in-bucket s3://b\n", "s3://b", .refusal = "unfinished"},
        {"ismrd storage 2\nmoving-whole-in-bucket s3://b\n", "s3://b", .move = MOVE_TO_DISK},
        {"ismrd storage 2\nbucket\n", .refusal = "damaged"},
        {"", .refusal = "damaged"},
        {"ismrd storage 3\n", .refusal = "newer"},
    };
    const char *directory = test_directory();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct options options = {
            .data = directory, .move = cases[i].move, .worker = cases[i].worker};
        enum placement placement;
        write_text(directory, PLACEMENT_FILE, cases[i].text);
        status result = placement_check(&options, cases[i].url, &placement, &err);
        ck_assert_msg(cases[i].refusal
                          ? result == ERR_INVALID && strstr(err.message, cases[i].refusal)
                          : result == OK,
                      "case %zu: %s", i, err.message);
    }
}
END_TEST

static struct copy *add_copy(struct cache *cache, const char *name)
{
    CACHE_LOCK(cache);
    struct copy *copy = cache_add(cache, name, COPY_READY, 0, MIB);
    ck_assert_ptr_nonnull(copy);
    copy_charge(copy, MIB);
    return copy;
}

/* Says whether the cache has a copy of that name, which then counts as used. */
static bool use_copy(struct cache *cache, const char *name)
{
    CACHE_LOCK(cache);
    struct copy *copy = cache_next(cache, name, NULL);
    if (copy)
        copy_drop(copy_hold(copy));
    return copy;
}

static void drop_copy(struct copy *copy)
{
    CACHE_LOCK(copy->cache);
    copy_drop(copy);
}

START_TEST(the_cache_drops_the_least_recently_used_of_its_idle_copies)
{
    struct counters counters = {0};
    struct cache cache;
    ASSERT_OK(cache_open(&cache, test_directory(), 3 * MIB, &counters, &err));
    struct copy *held = add_copy(&cache, "held");
    drop_copy(add_copy(&cache, "first"));
    drop_copy(add_copy(&cache, "second"));
    ck_assert(use_copy(&cache, "first"));
    drop_copy(add_copy(&cache, "third"));
    ck_assert(!use_copy(&cache, "second") && use_copy(&cache, "first"));
    ck_assert_uint_eq(counters.cache_bytes, 3 * MIB);
    ck_assert(cache_evict(&cache) && cache_evict(&cache) && !cache_evict(&cache));
    ck_assert(cache_forget(&cache, "held") && counters.cache_bytes == MIB);
    drop_copy(held);
    ck_assert_uint_eq(counters.cache_bytes, 0);
    cache_close(&cache);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_address_has_one_spelling);
    tcase_add_test(tests, an_address_that_a_server_might_rewrite_is_refused);
    tcase_add_test(tests, the_environment_must_name_an_endpoint_and_keys);
    tcase_add_test(tests, a_head_is_that_of_the_last_status_line);
    tcase_add_test(tests, only_a_whole_error_document_has_a_code);
    tcase_add_test(tests, a_page_has_the_keys_directly_in_its_folder);
    tcase_add_test(tests, a_doubtful_page_never_passes_for_an_empty_folder);
    tcase_add_test(tests, deletions_and_versioning_are_read);
    tcase_add_test(tests, a_claim_record_keeps_the_winner_through_any_number_of_failed_starts);
    tcase_add_test(tests, a_placement_admits_only_the_flags_that_suit_it);
    tcase_add_test(tests, the_cache_drops_the_least_recently_used_of_its_idle_copies);
}
