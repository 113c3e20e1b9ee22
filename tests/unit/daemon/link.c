/* A session's two ends, with a broker between them that does as each case says. */
#include "daemon/workers/link.h"

#include <sodium.h>

#include "common/base/scope.h"
#include "common/net/message.h"
#include "tests/unit/unit.h"

#define MOST_MESSAGES 16

static struct signer daemon_signer, worker_signer, stranger;
static struct link daemon_end, worker_end;
static Ismr__Envelope *posted[MOST_MESSAGES];
static size_t count;
static uint8_t result[3 * BROKER_MESSAGE_BYTES];

static void post(void *context, const char *subject, const uint8_t *data, size_t size)
{
    (void)context, (void)subject;
    ck_assert_uint_lt(count, MOST_MESSAGES);
    ck_assert_ptr_null(memmem(data, size, result, 16));
    ASSERT_OK(envelope_unpack(&posted[count++], data, size, &err));
}

static void clear(void)
{
    while (count > 0)
        message_free(posted[--count]);
}

static void make_signer(struct signer *signer)
{
    uint8_t seed[32];
    randombytes_buf(seed, sizeof seed);
    signer_init(signer, seed);
}

static void greet(void)
{
    static const uint8_t inbox[INBOX_BYTES] = {1};
    link_begin(&worker_end, daemon_signer.key, 7, inbox);
    link_greet(&worker_end);
}

static void set_up(void)
{
    make_signer(&daemon_signer);
    make_signer(&worker_signer);
    make_signer(&stranger);
    randombytes_buf(result, sizeof result);
    daemon_end = (struct link){.self = &daemon_signer, .post = post};
    worker_end = (struct link){.self = &worker_signer, .post = post};
    greet();
}

static void tear_down(void)
{
    clear();
    link_close(&daemon_end);
    link_close(&worker_end);
}

static void shake_hands(void)
{
    ck_assert(link_take_greeting(&daemon_end, posted[0]) && link_consent(&daemon_end));
    ck_assert(link_take_consent(&worker_end, posted[1]));
    clear();
}

static void send_report(size_t size)
{
    Ismr__Letter letter = ISMR__LETTER__INIT;
    Ismr__Report report = ISMR__REPORT__INIT;
    report.result = message_bytes(result, size);
    letter.body_case = ISMR__LETTER__BODY_REPORT;
    letter.report = &report;
    ASSERT_OK(link_send(&worker_end, &letter, &err));
}

/* The size of the report that the piece completes, 0 if it completes none, or minus the failure. */
static long deliver(struct link *link, size_t index)
{
    SCOPED(message_release) Ismr__Letter *letter = NULL;
    status outcome = link_receive(link, posted[index], &letter, &err);
    if (!letter)
        return -(long)outcome;
    ck_assert_mem_eq(letter->report->result.data, result, letter->report->result.len);
    return (long)letter->report->result.len;
}

START_TEST(letters_arrive_whole_around_the_size_of_a_piece)
{
    shake_hands();
    for (size_t size = BROKER_MESSAGE_BYTES - 150; size < BROKER_MESSAGE_BYTES - 120; size++) {
        send_report(size);
        for (size_t i = 0; i < count; i++)
            ck_assert_int_eq(deliver(&daemon_end, i), i + 1 < count ? 0 : (long)size);
        clear();
    }
}
END_TEST

START_TEST(a_piece_that_is_altered_repeated_or_reflected_changes_nothing)
{
    shake_hands();
    send_report(BROKER_MESSAGE_BYTES);
    ck_assert_uint_eq(count, 2);
    ck_assert_int_eq(deliver(&worker_end, 0), -ERR_NOT_FOUND);
    ck_assert_int_eq(deliver(&daemon_end, 0), 0);
    ck_assert_int_eq(deliver(&daemon_end, 0), -ERR_NOT_FOUND);
    posted[0]->sequence = 1;
    ck_assert_int_eq(deliver(&daemon_end, 0), -ERR_NOT_FOUND);
    posted[1]->piece.data[3] ^= 1;
    ck_assert_int_eq(deliver(&daemon_end, 1), -ERR_NOT_FOUND);
    posted[1]->piece.data[3] ^= 1;
    ck_assert_int_eq(deliver(&daemon_end, 1), BROKER_MESSAGE_BYTES);
}
END_TEST

START_TEST(a_lost_piece_is_noticed)
{
    shake_hands();
    send_report(sizeof result);
    ck_assert_int_eq(deliver(&daemon_end, 0), 0);
    ck_assert_int_eq(deliver(&daemon_end, 2), -ERR_UNAVAILABLE);
}
END_TEST

START_TEST(a_greeting_holds_for_one_daemon_and_only_as_it_was_signed)
{
    struct link other = {.self = &stranger, .post = post};
    ck_assert(!link_take_greeting(&other, posted[0]));
    Ismr__Greeting *greeting = posted[0]->greeting;
    uint8_t *fields[] = {greeting->worker.data, greeting->inbox.data, (uint8_t *)&greeting->name,
                         posted[0]->session.data};
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        *fields[i] ^= 1;
        ck_assert(!link_take_greeting(&daemon_end, posted[0]));
        *fields[i] ^= 1;
    }
    ck_assert(link_take_greeting(&daemon_end, posted[0]));
}
END_TEST

START_TEST(only_the_daemon_can_consent_and_only_to_this_session)
{
    ck_assert(link_take_greeting(&daemon_end, posted[0]));
    daemon_end.self = &stranger;
    ck_assert(link_consent(&daemon_end));
    ck_assert(!link_take_consent(&worker_end, posted[1]));
    daemon_end.self = &daemon_signer;
    ck_assert(link_consent(&daemon_end));
    greet();
    ck_assert(!link_take_consent(&worker_end, posted[2]));
}
END_TEST

START_TEST(an_offer_holds_for_one_task_and_one_key)
{
    uint8_t offer[OFFER_BYTES] = {9};
    shake_hands();
    link_sign_offer(&worker_end, 5, offer);
    ck_assert(link_check_offer(&daemon_end, 5, message_bytes(offer, sizeof offer)));
    ck_assert(!link_check_offer(&daemon_end, 6, message_bytes(offer, sizeof offer)));
    offer[0] ^= 1;
    ck_assert(!link_check_offer(&daemon_end, 5, message_bytes(offer, sizeof offer)));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, letters_arrive_whole_around_the_size_of_a_piece);
    tcase_add_test(tests, a_piece_that_is_altered_repeated_or_reflected_changes_nothing);
    tcase_add_test(tests, a_lost_piece_is_noticed);
    tcase_add_test(tests, a_greeting_holds_for_one_daemon_and_only_as_it_was_signed);
    tcase_add_test(tests, only_the_daemon_can_consent_and_only_to_this_session);
    tcase_add_test(tests, an_offer_holds_for_one_task_and_one_key);
}
