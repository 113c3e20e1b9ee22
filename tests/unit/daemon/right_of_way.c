#include "daemon/storage/right_of_way.h"

#include "tests/unit/unit.h"

#define HOUR_MS 3600000

static struct right_of_way way;

START_TEST(a_claim_holds_others_back_only_while_their_patience_lasts)
{
    RIGHT_OF_WAY(&way);
    uint64_t patience_ms = 20;
    right_of_way_yield(&way, &patience_ms);
    ck_assert_uint_eq(patience_ms, 0);
}
END_TEST

/* A claim that never lapsed would end this by the test's timeout. */
START_TEST(a_claim_lapses_after_its_scope)
{
    {
        RIGHT_OF_WAY(&way);
    }
    uint64_t patience_ms = HOUR_MS;
    right_of_way_yield(&way, &patience_ms);
    ck_assert_uint_gt(patience_ms, HOUR_MS / 2);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_claim_holds_others_back_only_while_their_patience_lasts);
    tcase_add_test(tests, a_claim_lapses_after_its_scope);
}
