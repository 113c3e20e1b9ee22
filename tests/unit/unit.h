/* What every unit test program shares. Each defines add_tests; main is in unit.c. libsodium's
 * randomness is replaced by a seeded stream, so a failure repeats. */
#pragma once

#include <check.h>

#include "common/base/error.h"

void add_tests(TCase *tests);

/* For the calls under test to fill. */
extern struct error err;

#define ASSERT_OK(expression) ck_assert_msg((expression) == OK, "%s: %s", #expression, err.message)

/* Has tests/tally.py count this case as skipped, by a line on standard error that starts with
 * "skipped: ". The case should then return. */
__attribute__((format(printf, 1, 2))) void test_skip(const char *reason, ...);
/* The path of a file of public test data or, after saying that the test is skipped, NULL. */
const char *test_data(const char *name);
/* An empty directory, removed when the program ends. */
const char *test_directory(void);
