#include "client/lib/handle.h"

#include <fenv.h>
#include <stdlib.h>

#include <sodium.h>

#include "client/lib/home/credentials.h"
#include "client/lib/home/passphrase_file.h"
#include "client/lib/home/vault.h"
#include "common/base/scope.h"
#include "common/base/standard_streams.h"

_Static_assert((int)ISMR_NOT_FOUND == ERR_NOT_FOUND && (int)ISMR_INVALID == ERR_INVALID &&
                   (int)ISMR_UNAVAILABLE == ERR_UNAVAILABLE && (int)ISMR_CORRUPT == ERR_CORRUPT &&
                   (int)ISMR_DENIED == ERR_DENIED,
               "handle_finish casts one to the other");

#define DEFAULT_TIMEOUT_MS 10000
#define LONGEST_TIMEOUT_SECONDS 1e6

const char *ismr_version(void)
{
    return ISMR_VERSION;
}

ismr *ismr_open(const char *home)
{
    /* If a stream cannot be filled now, each call tries again before it opens anything. */
    standard_streams_hold();
    ismr *client = sodium_init() < 0 ? NULL : calloc(1, sizeof *client);
    if (!client) {
        standard_streams_release();
        return NULL;
    }
    client->observer.timeout_ms = DEFAULT_TIMEOUT_MS;
    home_init(&client->home, home, &client->observer);
    return client;
}

void ismr_close(ismr *client)
{
    if (!client)
        return;
    home_wipe(&client->home);
    options_clear(&client->options);
    buffer_free(&client->text);
    free(client);
    standard_streams_release();
}

const char *ismr_error(const ismr *client)
{
    return client->error.message;
}

void ismr_set_timeout(ismr *client, double seconds)
{
    /* The caller may round another way, or trap. Volatile keeps the arithmetic in its place. */
    fenv_t callers;
    fegetenv(&callers);
    fesetenv(FE_DFL_ENV);
    volatile double wanted = seconds;
    double bounded = wanted > LONGEST_TIMEOUT_SECONDS ? LONGEST_TIMEOUT_SECONDS : wanted;
    volatile uint64_t timeout_ms =
        bounded > 0 ? max64(1, (uint64_t)(bounded * 1000)) : DEFAULT_TIMEOUT_MS;
    fesetenv(&callers);
    client->observer.timeout_ms = timeout_ms;
}

/* The quorum goes into the home, where every memory that the next call opens finds it. */
static status set_quorum(ismr *client, const char *value, struct error *error)
{
    unsigned long quorum = value[strspn(value, "0123456789")] ? 0 : strtoul(value, NULL, 10);
    if (quorum == 0 || quorum > MAX_SERVERS)
        return FAIL(error, ERR_INVALID,
                    "--quorum must be a number of daemons from 1 to %d, not '%s'", MAX_SERVERS,
                    value);
    TRY(options_add(&client->options, "quorum", value, error));
    client->home.quorum = (unsigned)quorum;
    return OK;
}

ismr_result ismr_set_option(ismr *client, const char *name, const char *value)
{
    if (name && value && option_named(name) == OPTION_QUORUM)
        return (ismr_result)set_quorum(client, value, &client->error);
    return (ismr_result)options_add(&client->options, name, value, &client->error);
}

void ismr_on_progress(ismr *client, ismr_progress_fn *callback, void *context)
{
    client->observer.on_progress = callback;
    client->observer.progress_context = context;
}

void ismr_on_notice(ismr *client, ismr_notice_fn *callback, void *context)
{
    client->observer.on_notice = callback;
    client->observer.notice_context = context;
}

void ismr_on_passphrase(ismr *client, ismr_passphrase_fn *callback, void *context)
{
    client->home.ask = callback;
    client->home.ask_context = context;
}

ismr_result ismr_read_passphrase(ismr *client, int fd, ismr_passphrase_use use, char *text,
                                 size_t *size)
{
    /* This runs inside another call, whose options must last, so it does not use handle_finish. */
    SCOPED(passphrase_wipe) struct passphrase passphrase = {0};
    status result = passphrase_read(&passphrase, &client->home.undecoded, fd,
                                    passphrase_is_new(use), &client->observer, &client->error);
    memcpy(text, passphrase.text, passphrase.size);
    *size = passphrase.size;
    return (ismr_result)result;
}

ismr_result ismr_key_passphrase(ismr *client, int remove)
{
    return handle_finish(client, vault_change(&client->home, remove != 0, &client->error));
}

ismr_result ismr_id(ismr *client, const char **key)
{
    struct identity identity;
    status result = credentials_identity(&client->home, &identity, &client->error);
    if (result == OK) {
        key_format(client->id, identity.key);
        *key = client->id;
    }
    identity_wipe(&identity);
    return handle_finish(client, result);
}

void ismr_traffic(const ismr *client, uint64_t *sent, uint64_t *received)
{
    *sent = client->observer.sent;
    *received = client->observer.received;
}
