#include "common/net/tls.h"

#include <stdlib.h>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sodium.h>

#include "common/base/openssl.h"
#include "common/net/blocks.h"

struct tls {
    SSL_CTX *context;
};

/* Certificates differ only in key and signature, so they are filled into one DER template. That
 * fixes their size, and spares every command OpenSSL's slow search for encoders. */
#define DER_ED25519 "\x30\x05\x06\x03\x2b\x65\x70"
#define DER_NAME "\x30\x0f\x31\x0d\x30\x0b\x06\x03\x55\x04\x03\x0c\x04ismr"
#define DER_FOR_EVER "\x30\x20\x17\r700101000000Z\x18\01799991231235959Z"

static const char certificate_head[] = "\x30\x81\xc6";
static const char before_key[] = "\x30\x7a\x02\x01\x01" DER_ED25519 DER_NAME DER_FOR_EVER DER_NAME
                                 "\x30\x2a" DER_ED25519 "\x03\x21\x00";
static const char before_signature[] = DER_ED25519 "\x03\x41\x00";
#define CERTIFICATE_BYTES 201

_Static_assert(sizeof certificate_head + sizeof before_key + sizeof before_signature - 3 +
                       KEY_BYTES + crypto_sign_BYTES ==
                   CERTIFICATE_BYTES,
               "the lengths in the template");

static void make_certificate(uint8_t der[CERTIFICATE_BYTES], const struct identity *identity)
{
    uint8_t key[KEY_BYTES], secret[crypto_sign_SECRETKEYBYTES];
    crypto_sign_seed_keypair(key, secret, identity->seed);

    uint8_t *body = mempcpy(der, certificate_head, sizeof certificate_head - 1);
    uint8_t *end = mempcpy(mempcpy(body, before_key, sizeof before_key - 1), key, sizeof key);
    uint8_t *signature = mempcpy(end, before_signature, sizeof before_signature - 1);
    crypto_sign_detached(signature, NULL, body, (size_t)(end - body), secret);
    sodium_memzero(secret, sizeof secret);
}

static bool use_identity(SSL_CTX *context, const struct identity *identity)
{
    uint8_t der[CERTIFICATE_BYTES];
    make_certificate(der, identity);
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key_ex(openssl_context(), "ED25519", NULL,
                                                    identity->seed, sizeof identity->seed);
    bool done = key && SSL_CTX_use_certificate_ASN1(context, sizeof der, der) == 1 &&
                SSL_CTX_use_PrivateKey(context, key) == 1;
    EVP_PKEY_free(key);
    return done;
}

/* Compares the certificate's raw key with the pinned one. Unlike decoding the key, that needs no
 * memory, so running out of it is never mistaken for a wrong key. */
static bool names_right_key(const X509 *certificate, const struct tls_peer *peer)
{
    ASN1_OBJECT *algorithm;
    const uint8_t *key;
    int size;
    return X509_PUBKEY_get0_param(&algorithm, &key, &size, NULL,
                                  X509_get_X509_PUBKEY(certificate)) == 1 &&
           OBJ_obj2nid(algorithm) == NID_ED25519 && size == KEY_BYTES &&
           (!peer->pinned || memcmp(key, peer->key, KEY_BYTES) == 0);
}

/* Judges the peer's certificate by its key alone. The handshake goes on to prove that the peer
 * holds its secret half. */
static int check_peer(X509_STORE_CTX *store, void *unused)
{
    (void)unused;
    SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    struct tls_peer *peer = SSL_get_app_data(ssl);
    EVP_PKEY *shown = X509_get0_pubkey(X509_STORE_CTX_get0_cert(store));
    uint8_t key[KEY_BYTES];
    size_t size = sizeof key;

    if (!shown || EVP_PKEY_get_id(shown) != EVP_PKEY_ED25519 ||
        EVP_PKEY_get_raw_public_key(shown, key, &size) != 1 || size != sizeof key ||
        (peer->pinned && memcmp(key, peer->key, sizeof key) != 0)) {
        peer->refused = !names_right_key(X509_STORE_CTX_get0_cert(store), peer);
        X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
        return 0;
    }
    memcpy(peer->key, key, sizeof key);
    peer->known = true;
    return 1;
}

/* The hybrid group keeps recorded traffic from a quantum computer. Each star sends a key share, so
 * that a peer with X25519 alone costs no extra round trip, and the slash makes a daemon insist on
 * the hybrid where the client has it. OpenSSL before 3.5 rejects that list. */
static bool choose_groups(SSL_CTX *context)
{
    if (SSL_CTX_set1_groups_list(context, "*X25519MLKEM768/*X25519"))
        return true;
    ERR_clear_error();
    return SSL_CTX_set1_groups_list(context, "X25519");
}

/* libssl applies the system_default section of openssl.cnf to every SSL_CTX, whatever its library
 * context. So this sets all that the section can, also where the value is OpenSSL's default. */
static bool configure(SSL_CTX *context)
{
    SSL_CTX_clear_options(context, UINT64_MAX);
    SSL_CTX_clear_cert_flags(context, SSL_CERT_FLAG_SUITEB_128_LOS);
    SSL_CTX_set_security_level(context, 3); /* 128 bits */
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_cert_verify_callback(context, check_peer, NULL);
    SSL_CTX_set_max_cert_list(context, 4 * KIB);
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN | SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_options(context, SSL_OP_CLEANSE_PLAINTEXT | SSL_OP_NO_TICKET |
                                     SSL_OP_NO_COMPRESSION | SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
    /* A resumed session would skip check_peer. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    return SSL_CTX_set_num_tickets(context, 0) &&
           SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_max_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_block_padding(context, 0) &&
           SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:"
                                             "TLS_CHACHA20_POLY1305_SHA256") &&
           choose_groups(context) && SSL_CTX_set1_sigalgs_list(context, "ed25519") &&
           SSL_CTX_set1_client_sigalgs_list(context, "ed25519");
}

status tls_open(struct tls **tls, const struct identity *identity, struct error *error)
{
    *tls = malloc(sizeof **tls);
    if (!*tls)
        return FAIL_MEMORY(error);
    OPENSSL_OWN_ERRORS;
    OSSL_LIB_CTX *library = openssl_context();
    SSL_CTX *context = library ? SSL_CTX_new_ex(library, NULL, TLS_method()) : NULL;
    (*tls)->context = context;
    if (context && configure(context) && (!identity || use_identity(context, identity)))
        return OK;

    const char *reason = ERR_reason_error_string(ERR_get_error());
    tls_close(*tls);
    *tls = NULL;
    return FAIL(error, ERR_UNAVAILABLE, "cannot set up TLS: %s", reason ? reason : "out of memory");
}

void tls_close(struct tls *tls)
{
    if (tls)
        SSL_CTX_free(tls->context);
    free(tls);
    blocks_trim();
}

SSL *tls_session(struct tls *tls, struct tls_peer *peer)
{
    SSL *ssl = SSL_new(tls->context);
    if (!ssl || !SSL_set_app_data(ssl, peer)) {
        SSL_free(ssl);
        return NULL;
    }
    if (peer->pinned)
        SSL_set_connect_state(ssl);
    else
        SSL_set_accept_state(ssl);
    return ssl;
}

const char *tls_group(SSL *ssl)
{
    /* OpenSSL's own names differ in case between its versions, and choose_groups offers no third.
     */
    return SSL_get_negotiated_group(ssl) == NID_X25519 ? "X25519" : "X25519MLKEM768";
}
