/* ismr_set_option, seen through the options that ismr_exposure reads. */
#include <string.h>

#include "client/lib/ismr.h"
#include "tests/unit/unit.h"

static void keep_recovery(void *context, const ismr_exposure_report *report)
{
    *(ismr_recovery_leak *)context = report->recovery ? *report->recovery : (ismr_recovery_leak){0};
}

static ismr_recovery_leak report_on(ismr *client)
{
    ismr_recovery_leak leak;
    ck_assert_int_eq(ismr_exposure(client, NULL, &(ismr_leaks){.epochs = 9}, keep_recovery, &leak),
                     ISMR_OK);
    return leak;
}

START_TEST(options_are_copied_and_last_for_one_call)
{
    ismr *client = ismr_open(test_directory());
    char value[] = "6";
    ck_assert_int_eq(ismr_set_option(client, "recovery-key", value), ISMR_OK);
    value[0] = '4';
    ck_assert_int_eq(ismr_set_option(client, "recovery-key", value), ISMR_OK);
    value[0] = '7';
    ck_assert_int_eq(ismr_set_option(client, "recovery-replaced", value), ISMR_OK);
    value[0] = '1';
    ismr_recovery_leak leak = report_on(client);
    ck_assert(leak.live.first == 4 && leak.live.last == 7 && !leak.still_set);
    ck_assert_uint_eq(report_on(client).covered.first, 0);

    /* A call drops them although it fails, and has no use for them. */
    ck_assert_int_eq(ismr_set_option(client, "recovery-key", "1"), ISMR_OK);
    ck_assert_int_eq(ismr_remove(client, "absent", "name"), ISMR_NOT_FOUND);
    ck_assert_uint_eq(report_on(client).covered.first, 0);

    /* The leak checker sees whether closing frees one that no call has used. */
    ck_assert_int_eq(ismr_set_option(client, "recovery-key", "1"), ISMR_OK);
    ismr_close(client);
}
END_TEST

START_TEST(a_refused_option_changes_nothing)
{
    static const char *const refused[][3] = {
        {"recovery", "1", "no option 'recovery'"},
        {"--recovery-key", "1", "dashes"},
        {NULL, "1", "needs a name"},
        {"recovery-key", NULL, "needs a value"},
        {"recovery-set", "1", "takes one value"},
    };
    ismr *client = ismr_open(test_directory());
    ck_assert_int_eq(ismr_set_option(client, "recovery-key", "5"), ISMR_OK);
    ck_assert_int_eq(ismr_set_option(client, "recovery-set", "3"), ISMR_OK);
    for (size_t i = 0; i < sizeof refused / sizeof *refused; i++) {
        ck_assert_int_eq(ismr_set_option(client, refused[i][0], refused[i][1]), ISMR_INVALID);
        ck_assert_ptr_nonnull(strstr(ismr_error(client), refused[i][2]));
    }
    ismr_recovery_leak leak = report_on(client);
    ck_assert(leak.covered.first == 3 && leak.live.first == 5 && leak.still_set);
    ismr_close(client);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, options_are_copied_and_last_for_one_call);
    tcase_add_test(tests, a_refused_option_changes_nothing);
}
