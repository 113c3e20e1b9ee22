#include "client/lib/home/record.h"
#include "common/base/scope.h"
#include "common/net/message.h"
#include "tests/unit/unit.h"

static ProtobufCBinaryData head_of(uint64_t version, uint8_t head[ID_BYTES])
{
    memset(head, 0, ID_BYTES);
    store64(head, version * 0x9e3779b97f4a7c15);
    return message_bytes(head, ID_BYTES);
}

static void advance_to(struct record *record, uint64_t version)
{
    while (record->now.version < version) {
        record->next.version = record->now.version + 1;
        head_of(record->next.version, record->next.head);
        ASSERT_OK(record_advance(record, &err));
    }
}

static bool knows(const struct record *record, uint64_t version)
{
    uint8_t head[ID_BYTES];
    return record_has_ancestor(record, version, head_of(version, head));
}

START_TEST(it_knows_its_last_versions_and_tells_them_from_rivals)
{
    SCOPED(record_free) struct record record = {.server_count = 2};
    uint8_t head[ID_BYTES];
    advance_to(&record, 1000);
    for (uint64_t version = 0; version <= 1001; version++) {
        bool recent = version >= 1000 - 256 && version <= 1000;
        ProtobufCBinaryData other = head_of(version + 1, head);
        ck_assert_int_eq(knows(&record, version), recent);
        ck_assert(!record_has_ancestor(&record, version, other));
        ck_assert_int_eq(record_has_rival(&record, version, other), recent);
    }
    ck_assert(!record_has_ancestor(&record, 1000, message_bytes(record.now.head, 8)));
}
END_TEST

START_TEST(it_keeps_the_versions_at_which_a_daemon_may_have_been_left)
{
    SCOPED(record_free) struct record record = {.server_count = 2};
    advance_to(&record, 9);
    record_note_missed(&record, bit(1), 10);
    record_note_missed(&record, bit(1), 11);
    advance_to(&record, 1000);
    ck_assert_uint_eq(record_lagging(&record), bit(1));
    ck_assert(!knows(&record, 8) && knows(&record, 9) && knows(&record, 10) && !knows(&record, 11));

    record_note_in_step(&record, bit(1));
    advance_to(&record, 1001);
    ck_assert(!record_lagging(&record) && !knows(&record, 9) && !knows(&record, 10));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, it_knows_its_last_versions_and_tells_them_from_rivals);
    tcase_add_test(tests, it_keeps_the_versions_at_which_a_daemon_may_have_been_left);
}
