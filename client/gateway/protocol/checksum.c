#include "client/gateway/protocol/checksum.h"

#include <strings.h>

#include <openssl/evp.h>
#include <sodium.h>

#include "client/gateway/protocol/crc.h"
#include "common/base/bytes.h"
#include "common/base/openssl.h"

/* OpenSSL knows each one that is no CRC by S3's name for it. */
static const struct {
    struct algorithm_names names;
    const struct crc_kind *crc;
} algorithms[] = {
    [ALGORITHM_NONE] = {{"", "", "", 0}, NULL},
    [ALGORITHM_CRC32] = {{"CRC32", "x-amz-checksum-crc32", "ChecksumCRC32", 4}, &crc_32},
    [ALGORITHM_CRC32C] = {{"CRC32C", "x-amz-checksum-crc32c", "ChecksumCRC32C", 4}, &crc_32c},
    [ALGORITHM_CRC64NVME] = {{"CRC64NVME", "x-amz-checksum-crc64nvme", "ChecksumCRC64NVME", 8},
                             &crc_64nvme},
    [ALGORITHM_SHA1] = {{"SHA1", "x-amz-checksum-sha1", "ChecksumSHA1", 20}, NULL},
    [ALGORITHM_SHA256] = {{"SHA256", "x-amz-checksum-sha256", "ChecksumSHA256", 32}, NULL},
    [ALGORITHM_MD5] = {{"MD5", "content-md5", "ChecksumMD5", MD5_BYTES}, NULL},
};

const struct algorithm_names *algorithm_names(enum algorithm algorithm)
{
    return &algorithms[algorithm].names;
}

enum algorithm algorithm_named(const char *name)
{
    for (enum algorithm algorithm = ALGORITHM_CRC32; algorithm < ALGORITHM_MD5; algorithm++)
        if (strcasecmp(name, algorithm_names(algorithm)->name) == 0)
            return algorithm;
    return ALGORITHM_NONE;
}

void checksum_format(const struct checksum *checksum, char text[CHECKSUM_TEXT_BYTES])
{
    sodium_bin2base64(text, CHECKSUM_TEXT_BYTES, checksum->value,
                      algorithm_names(checksum->algorithm)->bytes, sodium_base64_VARIANT_ORIGINAL);
}

bool checksum_parse(struct checksum *checksum, enum algorithm algorithm, const char *text)
{
    size_t bytes = algorithm_names(algorithm)->bytes, size;
    *checksum = (struct checksum){.algorithm = algorithm};
    if (sodium_base642bin(checksum->value, bytes, text, strlen(text), NULL, &size, NULL,
                          sodium_base64_VARIANT_ORIGINAL) != 0 ||
        size != bytes)
        return false;
    /* libsodium 1.0.18 takes any byte beyond ASCII for a slash, where char is signed. */
    char again[CHECKSUM_TEXT_BYTES];
    checksum_format(checksum, again);
    return strcmp(again, text) == 0;
}

bool checksums_equal(const struct checksum *a, const struct checksum *b)
{
    return a->algorithm == b->algorithm &&
           sodium_memcmp(a->value, b->value, algorithm_names(a->algorithm)->bytes) == 0;
}

static uint64_t load_crc(const struct checksum *checksum)
{
    uint64_t crc = 0;
    for (size_t i = 0; i < algorithm_names(checksum->algorithm)->bytes; i++)
        crc = crc << 8 | checksum->value[i];
    return crc;
}

static void store_crc(struct checksum *checksum, uint64_t crc)
{
    for (size_t i = algorithm_names(checksum->algorithm)->bytes; i-- > 0; crc >>= 8)
        checksum->value[i] = (uint8_t)crc;
}

void checksum_join(struct checksum *first, const struct checksum *second, uint64_t size)
{
    const struct crc_kind *kind = algorithms[first->algorithm].crc;
    if (kind)
        store_crc(first, crc_join(kind, load_crc(first), load_crc(second), size));
}

static status fail_hash(const struct digest *digest, struct error *error)
{
    return FAIL(error, ERR_UNAVAILABLE, "OpenSSL cannot compute %s",
                algorithm_names(digest->algorithm)->name);
}

status digest_start(struct digest *digest, enum algorithm algorithm, struct error *error)
{
    *digest = (struct digest){.algorithm = algorithm};
    if (algorithm == ALGORITHM_NONE || algorithms[algorithm].crc)
        return OK;
    OPENSSL_OWN_ERRORS;
    OSSL_LIB_CTX *context = openssl_context();
    EVP_MD *method = context ? EVP_MD_fetch(context, algorithm_names(algorithm)->name, NULL) : NULL;
    digest->hash = method ? EVP_MD_CTX_new() : NULL;
    bool started = digest->hash && EVP_DigestInit_ex2(digest->hash, method, NULL);
    EVP_MD_free(method);
    if (started)
        return OK;
    status result = fail_hash(digest, error);
    digest_free(digest);
    return result;
}

void digest_add(struct digest *digest, const void *data, size_t size)
{
    const struct crc_kind *kind = algorithms[digest->algorithm].crc;
    if (size == 0 || digest->failed)
        return;
    if (kind)
        digest->crc = kind->extend(digest->crc, data, size);
    else if (digest->hash)
        digest->failed = !EVP_DigestUpdate(digest->hash, data, size);
}

status digest_finish(struct digest *digest, struct checksum *checksum, struct error *error)
{
    *checksum = (struct checksum){.algorithm = digest->algorithm};
    if (!digest->hash) {
        store_crc(checksum, digest->crc);
        digest->crc = 0;
        return OK;
    }
    OPENSSL_OWN_ERRORS;
    digest->failed = digest->failed || !EVP_DigestFinal_ex(digest->hash, checksum->value, NULL) ||
                     !EVP_DigestInit_ex2(digest->hash, NULL, NULL);
    return digest->failed ? fail_hash(digest, error) : OK;
}

void digest_free(struct digest *digest)
{
    EVP_MD_CTX_free(digest->hash);
    *digest = (struct digest){0};
}
