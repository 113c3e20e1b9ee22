#include "daemon/workers/broker_settings.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>

#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/openssl.h"
#include "common/base/scope.h"

#define MAX_CREDENTIALS_BYTES (64 * KIB)
/* A whole message fits, so that it leaves in one write. */
#define IO_BUFFER_BYTES (128 * 1024)
#define PING_MS 500

/* The NATS library trusts the system's authorities besides any that it is given, and hides its TLS
 * context. But OpenSSL announces each new context to whoever has reserved a slot for extra data in
 * contexts, and that yields the one that the library has just made on this thread. */
static _Thread_local SSL_CTX *newest_context;

static void on_new_context(void *context, void *data, CRYPTO_EX_DATA *slots, int slot, long number,
                           void *pointer)
{
    (void)data, (void)slots, (void)slot, (void)number, (void)pointer;
    newest_context = context;
}

static void watch_contexts(void)
{
    SSL_CTX_get_ex_new_index(0, NULL, on_new_context, NULL, NULL);
}

/* Without this, OpenSSL would ask for an encrypted key's passphrase on the terminal.
 * NOLINTNEXTLINE(readability-non-const-parameter): OpenSSL fixes the type. */
static int refuse_passphrase(char *passphrase, int size, int writing, void *context)
{
    (void)passphrase, (void)size, (void)writing, (void)context;
    return -1;
}

static status check_readable(const char *flag, const char *path, struct error *error)
{
    if (path && access(path, R_OK) != 0)
        return FAIL_ERRNO(error, ERR_INVALID, "--%s: cannot read %s", flag, path);
    return OK;
}

static status set_tls(natsOptions *library, const struct options *options, const char *host,
                      struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    OPENSSL_OWN_ERRORS;
    TRY(check_readable("nats-ca", options->nats_ca, error));
    TRY(check_readable("nats-cert", options->nats_cert, error));
    TRY(check_readable("nats-key", options->nats_key, error));
    pthread_once(&once, watch_contexts);
    newest_context = NULL;
    TRY_NATS(nats.natsOptions_SetSecure(library, true), error);
    SSL_CTX *context = newest_context;
    if (!context)
        return FAIL(error, ERR_UNAVAILABLE, "%s does not use this program's OpenSSL", NATS_SONAME);
    SSL_CTX_set_default_passwd_cb(context, refuse_passphrase);
    TRY_NATS(nats.natsOptions_SetExpectedHostname(library, host), error);

    if (options->nats_ca) {
        X509_STORE *empty = X509_STORE_new();
        if (!empty)
            return FAIL_MEMORY(error);
        SSL_CTX_set_cert_store(context, empty);
        if (nats.natsOptions_LoadCATrustedCertificates(library, options->nats_ca) != NATS_OK)
            return FAIL(error, ERR_INVALID, "--nats-ca: %s holds no certificates in PEM form",
                        options->nats_ca);
    }
    if (options->nats_cert && (nats.natsOptions_LoadCertificatesChain(
                                   library, options->nats_cert, options->nats_key) != NATS_OK ||
                               SSL_CTX_check_private_key(context) != 1))
        return FAIL(error, ERR_INVALID,
                    "--nats-cert and --nats-key: %s and %s must be a certificate and its own key, "
                    "in PEM form and with no passphrase",
                    options->nats_cert, options->nats_key);
    return OK;
}

static natsStatus give_jwt(char **jwt, char **complaint, void *context)
{
    const struct credentials *credentials = context;
    (void)complaint;
    *jwt = strdup((const char *)credentials->secret.data);
    return *jwt ? NATS_OK : NATS_NO_MEMORY;
}

static natsStatus sign_nonce(char **complaint, unsigned char **signature, int *size,
                             const char *nonce, void *context)
{
    const struct credentials *credentials = context;
    if (!nonce || !*nonce) {
        *complaint = strdup("it takes no nkey and no JWT; check --nats-credentials");
        return NATS_ERR;
    }
    *signature = malloc(crypto_sign_BYTES);
    if (!*signature)
        return NATS_NO_MEMORY;
    *size = crypto_sign_BYTES;
    crypto_sign_detached(*signature, NULL, (const uint8_t *)nonce, strlen(nonce),
                         credentials->signing_key);
    return NATS_OK;
}

static status set_credentials(struct broker_settings *settings, const char *path,
                              struct error *error)
{
    struct credentials *credentials = &settings->credentials;
    SCOPED(buffer_free) struct buffer file = {0};
    if (file_read(path, MAX_CREDENTIALS_BYTES, &file, error) != OK ||
        credentials_parse(credentials, file.data, file.size, path, error) != OK)
        return FAIL(error, ERR_INVALID, "--nats-credentials: %s", error->message);

    natsOptions *library = settings->library;
    const char *user = (const char *)credentials->user.data;
    const char *secret = (const char *)credentials->secret.data;
    switch (credentials->kind) {
    case CREDENTIAL_JWT:
        TRY_NATS(nats.natsOptions_SetUserCredentialsCallbacks(library, give_jwt, credentials,
                                                              sign_nonce, credentials),
                 error);
        return OK;
    case CREDENTIAL_NKEY:
        TRY_NATS(nats.natsOptions_SetNKey(library, credentials->nkey, sign_nonce, credentials),
                 error);
        return OK;
    case CREDENTIAL_PASSWORD:
        TRY_NATS(nats.natsOptions_SetUserInfo(library, user, secret), error);
        break;
    default:
        TRY_NATS(nats.natsOptions_SetToken(library, secret), error);
    }
    credentials_wipe(credentials); /* the library has made its own copy */
    return OK;
}

static status fill(struct broker_settings *settings, const struct options *options,
                   const char *host, bool tls, struct error *error)
{
    TRY_NATS(nats.natsOptions_Create(&settings->library), error);
    natsOptions *library = settings->library;
    TRY_NATS(nats.natsOptions_SetName(library, options->worker ? "ismrd worker" : "ismrd"), error);
    /* The library's own reconnection keeps messages for later, and gives up after refusals. */
    TRY_NATS(nats.natsOptions_SetAllowReconnect(library, false), error);
    TRY_NATS(nats.natsOptions_SetIgnoreDiscoveredServers(library, true), error);
    /* Otherwise a thread of the library's holds each message back for a millisecond. */
    TRY_NATS(nats.natsOptions_SetSendAsap(library, true), error);
    TRY_NATS(nats.natsOptions_SetIOBufSize(library, IO_BUFFER_BYTES), error);
    TRY_NATS(nats.natsOptions_SetPingInterval(library, PING_MS), error);
    TRY_NATS(nats.natsOptions_SetMaxPingsOut(library, BROKER_PATIENCE_MS / PING_MS), error);
    /* The watchdog in broker.c is meant to act first. */
    TRY_NATS(nats.natsOptions_SetTimeout(library, (int64_t)2 * BROKER_PATIENCE_MS), error);
    if (tls)
        TRY(set_tls(library, options, host, error));
    if (options->nats_credentials)
        TRY(set_credentials(settings, options->nats_credentials, error));
    return OK;
}

status broker_settings_make(struct broker_settings **settings, const struct options *options,
                            const char *host, bool tls, struct error *error)
{
    struct broker_settings *made = calloc(1, sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    status result = fill(made, options, host, tls, error);
    if (result == OK)
        *settings = made;
    else
        broker_settings_free(made);
    return result;
}

void broker_settings_free(struct broker_settings *settings)
{
    if (!settings)
        return;
    nats.natsOptions_Destroy(settings->library);
    credentials_wipe(&settings->credentials);
    free(settings);
}
