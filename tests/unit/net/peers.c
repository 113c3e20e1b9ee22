#include <signal.h>
#include <stdlib.h>

#include <openssl/err.h>
#include <openssl/evp.h>
#include <sodium.h>

#include "client/lib/transport/round.h"
#include "common/base/scope.h"
#include "tests/unit/net/call_wait.h"
#include "tests/unit/net/mock.h"
#include "tests/unit/unit.h"

static struct observer observer;
static struct mock *mock;
static struct url url;
static struct peers *peers;
static struct call call;
static uint8_t bulk[MAX_FRAME_BYTES];

static void reopen(const struct identity *identity)
{
    peers_close(peers);
    observer = (struct observer){.timeout_ms = 20000};
    ASSERT_OK(peers_open(&peers, &url, 1, identity, &observer, &err));
}

static void set_up(void)
{
    mock = mock_start("127.0.0.1", MAX_FRAME_BYTES, &url);
    ck_assert_ptr_nonnull(mock);
    reopen(NULL);
}

static void tear_down(void)
{
    peers_close(peers);
    peers = NULL;
    ck_assert_ptr_null(call.owner);
    if (mock)
        mock_stop(mock);
}

static unsigned connections(void)
{
    unsigned count = mock_stop(mock);
    mock = NULL;
    return count;
}

static void start(struct call *into, enum behaviour behaviour, const void *data, size_t size)
{
    struct order order;
    call_end(into);
    call_start(peers, 0, mock_order(&order, behaviour, data, size), into);
}

static status ask(enum behaviour behaviour)
{
    start(&call, behaviour, "hello", 5);
    return call_wait(&call, &err);
}

static void assert_says(const char *words)
{
    ck_assert_msg(strstr(err.message, words) && strstr(err.message, url.text), "%s", err.message);
}

START_TEST(pipelined_frames_of_any_size_come_back_whole)
{
    static const size_t sizes[] = {0, 1, 16365, 16384, 32768, MAX_DATA_BYTES, 3, MIB + 1};
    static struct call calls[COUNT_OF(sizes)];
    randombytes_buf(bulk, sizeof bulk);
    /* Once before the handshake, and once after. */
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            start(&calls[i], COPY, bulk + i, sizes[i]);
        for (size_t i = COUNT_OF(sizes); i-- > 0;) {
            ASSERT_OK(call_wait(&calls[i], &err));
            ck_assert_uint_eq(calls[i].reply->data.len, sizes[i]);
            ck_assert(sizes[i] == 0 || memcmp(calls[i].reply->data.data, bulk + i, sizes[i]) == 0);
        }
    }
    start(&call, COPY, bulk, sizeof bulk);
    ck_assert_int_eq(call_wait(&call, &err), ERR_UNAVAILABLE);
    assert_says("over the limit");
    ASSERT_OK(ask(COPY));
    ck_assert_uint_eq(connections(), 1);
}
END_TEST

START_TEST(each_side_learns_the_others_key)
{
    ASSERT_OK(ask(WHO));
    ck_assert_uint_eq(call.reply->data.len, 0);

    struct identity identity;
    identity_generate(&identity);
    reopen(&identity);
    ASSERT_OK(ask(WHO));
    ck_assert_uint_eq(call.reply->data.len, KEY_BYTES);
    ck_assert_mem_eq(call.reply->data.data, identity.key, KEY_BYTES);

    url.key[7] ^= 1;
    reopen(&identity);
    start(&call, COPY, bulk, 50000);
    ck_assert_int_eq(call_wait(&call, &err), ERR_DENIED);
    assert_says("not the one in the URL");
    ck_assert_uint_lt(observer.sent, 1000);
}
END_TEST

START_TEST(traffic_depends_on_sizes_alone)
{
    uint64_t sent = 0, received = 0;
    for (int round = 0; round < 6; round++) {
        struct identity identity;
        identity_generate(&identity);
        reopen(&identity);
        randombytes_buf(bulk, 100000);
        start(&call, COPY, bulk, 100000);
        ASSERT_OK(call_wait(&call, &err));
        ck_assert(round == 0 || (observer.sent == sent && observer.received == received));
        sent = observer.sent;
        received = observer.received;
    }
    ck_assert(sent > 100000 && received > 100000);
    ASSERT_OK(ask(COPY));
    uint64_t each = observer.sent - sent;
    for (int i = 1; i < 200; i++)
        ASSERT_OK(ask(COPY));
    ck_assert_uint_eq(observer.sent - sent, 200 * each);
}
END_TEST

START_TEST(names_and_ipv6_work)
{
    strcpy(url.host, "localhost");
    reopen(NULL);
    ASSERT_OK(ask(COPY));

    reopen(NULL);
    start(&call, COPY, "", 0);
    reopen(NULL); /* in the middle of the lookup */

    connections();
    if (!(mock = mock_start("::1", MAX_FRAME_BYTES, &url))) {
        fprintf(stderr, "skipped: no IPv6 on loopback\n");
        return;
    }
    reopen(NULL);
    ASSERT_OK(ask(COPY));
}
END_TEST

START_TEST(an_absent_daemon_stays_down)
{
    connections();
    ck_assert_int_eq(ask(COPY), ERR_UNAVAILABLE);
    assert_says("Connection refused");
    start(&call, COPY, "", 0);
    ck_assert(call.done && call.error.status == ERR_UNAVAILABLE);
}
END_TEST

static const struct {
    enum behaviour behaviour;
    const char *words;
} faults[] = {{SILENT, "timed out"},    {SPIN, "timed out"},     {HANG_UP, "closed"},
              {UNKNOWN_ID, "not open"}, {NEWER, "upgrade ismr"}, {GARBAGE, "ill-formed"}};

START_TEST(a_faulty_daemon_is_down_from_then_on)
{
    ASSERT_OK(ask(COPY));
    if (faults[_i].behaviour == SILENT || faults[_i].behaviour == SPIN)
        observer.timeout_ms = 100;
    ck_assert_int_eq(ask(faults[_i].behaviour), ERR_UNAVAILABLE);
    assert_says(faults[_i].words);
    ck_assert_ptr_null(call.reply);
    ck_assert_int_eq(ask(COPY), ERR_UNAVAILABLE);
    assert_says(faults[_i].words);
}
END_TEST

START_TEST(refusals_are_printable_and_not_final)
{
    ck_assert_int_eq(ask(REFUSE), ERR_DENIED);
    ck_assert_int_eq(call.code, ISMR__CODE__CODE_DENIED);
    assert_says("not?[2J??yours");
    ck_assert_int_eq(ask(TURN_AWAY), ERR_UNAVAILABLE);
    ck_assert_int_eq(call.code, ISMR__CODE__CODE_BUSY);
    ASSERT_OK(ask(COPY));
}
END_TEST

static void count_and_get_turned_away(void *sent, unsigned peer, struct call *into)
{
    struct order order;
    ++*(unsigned *)sent;
    call_start(peers, peer, mock_order(&order, TURN_AWAY, "", 0), into);
}

/* How many requests a round sends to a daemon that stays busy. */
static unsigned tries_of_a_round(void)
{
    unsigned sent = 0;
    SCOPED(round_end) struct round round = {0};
    ASSERT_OK(round_open(&round, peers, bit(0), count_and_get_turned_away, &sent, &err));
    round_begin(&round);
    ASSERT_OK(round_await(&round, bit(0), &err));
    ck_assert_uint_eq(round.failed, bit(0));
    return sent;
}

START_TEST(a_daemon_that_stays_busy_costs_one_timeout_until_it_answers)
{
    observer.timeout_ms = 500;
    ck_assert_uint_gt(tries_of_a_round(), 1);
    ck_assert_uint_eq(tries_of_a_round(), 1);

    struct order order;
    SCOPED(round_end) struct round round = {0};
    ASSERT_OK(round_broadcast(&round, peers, bit(0), mock_order(&order, COPY, "", 0), &err));
    ASSERT_OK(round_await(&round, bit(0), &err));
    ck_assert_uint_eq(round.answered, bit(0));
    ck_assert_uint_gt(tries_of_a_round(), 1);
}
END_TEST

START_TEST(progress_and_time_spent_elsewhere_do_not_count)
{
    ASSERT_OK(ask(COPY));
    observer.timeout_ms = 250;
    ASSERT_OK(ask(SLOW));
    start(&call, SILENT, "", 0);
    uv_sleep(300);
    ASSERT_OK(peers_wait(peers, 0, &err));
    ck_assert(!call.done);
}
END_TEST

START_TEST(an_ended_call_disturbs_no_other)
{
    start(&call, SLOW, "", 0);
    start(&call, COPY, bulk, MIB);
    ASSERT_OK(ask(COPY));
    ck_assert_uint_eq(call.reply->data.len, 5);
    ASSERT_OK(peers_wait(peers, WAIT_FOREVER, &err));
    ASSERT_OK(peers_wait(peers, 400, &err));
    ASSERT_OK(ask(COPY));
    ck_assert_uint_eq(connections(), 1);
}
END_TEST

START_TEST(ended_calls_do_not_pile_up)
{
    ASSERT_OK(ask(COPY));
    start(&call, DEAF, "", 0);
    for (int i = 0; i < 100 && !call.done; i++)
        start(&call, COPY, bulk, MIB);
    ck_assert(call.done);
    ck_assert_ptr_nonnull(strstr(call.error.message, "too far behind"));
}
END_TEST

START_TEST(an_idle_connection_is_made_again)
{
    ASSERT_OK(ask(LAST_WORD));
    uv_sleep(200);
    ASSERT_OK(ask(COPY));
    ck_assert_uint_eq(connections(), 2);
}
END_TEST

START_TEST(writing_to_a_closed_socket_raises_no_signal)
{
    static struct call calls[4];
    signal(SIGPIPE, SIG_DFL);
    ASSERT_OK(ask(COPY));
    start(&call, SILENT, "", 0);
    connections();
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        start(&calls[i], COPY, bulk, MIB);
    ck_assert_int_eq(call_wait(&calls[3], &err), ERR_UNAVAILABLE);
    ck_assert(signal(SIGPIPE, SIG_DFL) == SIG_DFL);
}
END_TEST

START_TEST(the_hosts_openssl_errors_and_settings_are_left_alone)
{
    /* No algorithm has this property, so any use of the default context would fail. */
    ck_assert(EVP_set_default_properties(NULL, "provider=absent"));
    ERR_raise_data(ERR_LIB_USER, 1, "100%% %s", "the host's");
    ERR_raise(ERR_LIB_SYS, ENOENT);
    reopen(NULL);
    ASSERT_OK(ask(COPY));
    url.key[0] ^= 1;
    reopen(NULL);
    ck_assert_int_eq(ask(COPY), ERR_DENIED);

    const char *file, *text;
    ck_assert_uint_eq(ERR_get_error_all(&file, NULL, NULL, &text, NULL),
                      ERR_PACK(ERR_LIB_USER, 0, 1));
    ck_assert_str_eq(file, __FILE__);
    ck_assert_str_eq(text, "100% the host's");
    ck_assert_uint_eq(ERR_get_error(), ERR_SYSTEM_FLAG | ENOENT);
    ck_assert_uint_eq(ERR_get_error(), 0);
    ck_assert_ptr_null(EVP_MD_fetch(NULL, "SHA256", NULL));
    ck_assert(EVP_set_default_properties(NULL, ""));
    ERR_clear_error();
}
END_TEST

static int cancel_second(void *context, const ismr_progress *progress)
{
    (void)progress;
    return ++*(int *)context == 2;
}

START_TEST(a_wait_can_be_cancelled)
{
    static int polls;
    observer.on_progress = cancel_second;
    observer.progress_context = &polls;
    ck_assert_int_eq(ask(SILENT), ERR_UNAVAILABLE);
    ck_assert_str_eq(err.message, "interrupted");
    ASSERT_OK(ask(COPY));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, pipelined_frames_of_any_size_come_back_whole);
    tcase_add_test(tests, each_side_learns_the_others_key);
    tcase_add_test(tests, traffic_depends_on_sizes_alone);
    tcase_add_test(tests, names_and_ipv6_work);
    tcase_add_test(tests, an_absent_daemon_stays_down);
    tcase_add_loop_test(tests, a_faulty_daemon_is_down_from_then_on, 0, COUNT_OF(faults));
    tcase_add_test(tests, refusals_are_printable_and_not_final);
    tcase_add_test(tests, a_daemon_that_stays_busy_costs_one_timeout_until_it_answers);
    tcase_add_test(tests, progress_and_time_spent_elsewhere_do_not_count);
    tcase_add_test(tests, an_ended_call_disturbs_no_other);
    tcase_add_test(tests, ended_calls_do_not_pile_up);
    tcase_add_test(tests, an_idle_connection_is_made_again);
    tcase_add_test(tests, writing_to_a_closed_socket_raises_no_signal);
    tcase_add_test(tests, the_hosts_openssl_errors_and_settings_are_left_alone);
    tcase_add_test(tests, a_wait_can_be_cancelled);
}
