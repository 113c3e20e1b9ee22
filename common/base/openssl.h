/* Keeps our use of OpenSSL apart from the system's configuration, and from a host program's own.
 * Fetch every algorithm by name from openssl_context: shorthands such as EVP_aes_256_ctr() and
 * SHA256() go to the default context. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <openssl/types.h>

/* A library context with OpenSSL's built-in provider and no configuration. It lasts as long as the
 * process, and serves any thread. NULL if memory ran out, and the next call then tries again. */
OSSL_LIB_CTX *openssl_context(void);

/* For a program's start, and never for the library, whose host may want the file. libssl reads
 * openssl.cnf even for our context, and refuses to work if that is faulty and sets
 * config_diagnostics. */
void openssl_skip_configuration(void);

/* A cipher such as "AES-256-CTR", for EVP_CIPHER_CTX_free. `key` may be NULL, and set later.
 * Returns NULL if memory ran out. */
EVP_CIPHER_CTX *openssl_cipher(const char *name, const uint8_t *key, bool encrypts);

/* OpenSSL has one queue of errors for each thread, which libssl both reads and clears. This takes
 * out what the host has left there until the end of the scope, and then drops ours. OpenSSL cannot
 * list the marks in a queue, so those are lost. */
#define OPENSSL_OWN_ERRORS                                                                         \
    __attribute__((cleanup(openssl_restore_errors), unused)) struct host_error *host_errors =      \
        openssl_take_errors()

struct host_error *openssl_take_errors(void);
void openssl_restore_errors(struct host_error **errors);
