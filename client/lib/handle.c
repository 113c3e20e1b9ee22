#include "client/lib/handle.h"

#include <stdlib.h>

#include <sodium.h>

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
    ismr *client = sodium_init() < 0 ? NULL : calloc(1, sizeof *client);
    if (client) {
        client->observer.timeout_ms = DEFAULT_TIMEOUT_MS;
        keyring_init(&client->keyring, home, &client->observer);
    }
    return client;
}

void ismr_close(ismr *client)
{
    if (!client)
        return;
    keyring_wipe(&client->keyring);
    options_clear(&client->options);
    buffer_free(&client->text);
    free(client);
}

const char *ismr_error(const ismr *client)
{
    return client->error.message;
}

void ismr_set_timeout(ismr *client, double seconds)
{
    if (seconds > LONGEST_TIMEOUT_SECONDS)
        seconds = LONGEST_TIMEOUT_SECONDS;
    client->observer.timeout_ms =
        seconds > 0 ? max64(1, (uint64_t)(seconds * 1000)) : DEFAULT_TIMEOUT_MS;
}

ismr_result ismr_set_option(ismr *client, const char *name, const char *value)
{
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

ismr_result ismr_id(ismr *client, const char **key)
{
    struct identity identity;
    status result = keyring_identity(&client->keyring, &identity, &client->error);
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
