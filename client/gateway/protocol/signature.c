#include "client/gateway/protocol/signature.h"

#include <stdio.h>

#include <sodium.h>

#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/values.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

#define SCHEME "AWS4-HMAC-SHA256"
#define SCHEME_4A "AWS4-ECDSA-P256-SHA256"
#define SERVICE "/s3/aws4_request"
#define DAY_LENGTH 8 /* of "20130524" */
#define HEX_BYTES (2 * SHA256_BYTES + 1)
#define MAX_EXPIRES_SECONDS (7 * 24 * 3600)

/* What a request says of its signature, in either form. */
struct claim {
    bool presigned;
    const char *credential, *signed_headers, *signature, *time, *payload;
    struct buffer authorization; /* a copy of that header, cut into the strings above */
};

static void claim_free(struct claim *claim)
{
    buffer_free(&claim->authorization);
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static status malformed(const struct claim *claim, const char *why, struct error *error)
{
    if (claim->presigned)
        return REFUSE(error, AuthorizationQueryParametersError,
                      "the presigned URL is malformed: %s", why);
    return REFUSE(error, AuthorizationHeaderMalformed, "the Authorization header is malformed: %s",
                  why);
}

static status refuse_version_2(struct error *error)
{
    return REFUSE(error, InvalidRequest, "Signature Version 2 is not supported; use " SCHEME);
}

static status refuse_version_4a(struct error *error)
{
    return REFUSE(error, NotImplemented, "Signature Version 4A is not supported; use " SCHEME);
}

static status claim_from_header(struct claim *claim, const struct request *request,
                                const char *header, struct error *error)
{
    if (starts_with(header, "AWS "))
        return refuse_version_2(error);
    if (starts_with(header, SCHEME_4A))
        return refuse_version_4a(error);
    if (!starts_with(header, SCHEME " "))
        return REFUSE(error, InvalidArgument, "this kind of authorization is unknown; use " SCHEME);

    TRY(buffer_append(&claim->authorization, header, strlen(header) + 1, error));
    char *items = (char *)claim->authorization.data + strlen(SCHEME), *rest;
    for (char *item = strtok_r(items, ", ", &rest); item; item = strtok_r(NULL, ", ", &rest)) {
        const char **slot = starts_with(item, "Credential=")      ? &claim->credential
                            : starts_with(item, "SignedHeaders=") ? &claim->signed_headers
                            : starts_with(item, "Signature=")     ? &claim->signature
                                                                  : NULL;
        if (!slot || *slot)
            return malformed(claim, "a part is unknown or repeated", error);
        *slot = strchr(item, '=') + 1;
    }
    if (!claim->credential || !claim->signed_headers || !claim->signature)
        return malformed(claim, "it needs Credential, SignedHeaders and Signature", error);

    if (!(claim->time = request_header(request, "x-amz-date")))
        claim->time = request_header(request, "date");
    if (!(claim->payload = request_header(request, "x-amz-content-sha256")))
        return REFUSE(error, InvalidRequest,
                      "the header x-amz-content-sha256 is missing; give the body's SHA-256 in "
                      "hex, or UNSIGNED-PAYLOAD");
    return OK;
}

static status claim_from_query(struct claim *claim, const struct request *request,
                               struct error *error)
{
    const char *scheme = request_parameter(request, "X-Amz-Algorithm");
    claim->presigned = true;
    claim->credential = request_parameter(request, "X-Amz-Credential");
    claim->signed_headers = request_parameter(request, "X-Amz-SignedHeaders");
    claim->signature = request_parameter(request, "X-Amz-Signature");
    claim->time = request_parameter(request, "X-Amz-Date");
    if (scheme && strcmp(scheme, SCHEME_4A) == 0)
        return refuse_version_4a(error);
    if (!scheme || strcmp(scheme, SCHEME) != 0)
        return malformed(claim, "X-Amz-Algorithm must be " SCHEME, error);
    if (!claim->credential || !claim->signed_headers || !claim->signature || !claim->time)
        return malformed(
            claim, "it needs X-Amz-Credential, X-Amz-SignedHeaders, X-Amz-Signature and X-Amz-Date",
            error);

    /* Some SDKs move the headers that they sign into the query. */
    if (!(claim->payload = request_header(request, "x-amz-content-sha256")) &&
        !(claim->payload = request_parameter(request, "X-Amz-Content-Sha256")))
        claim->payload = "UNSIGNED-PAYLOAD";
    return OK;
}

static status claim_read(struct claim *claim, const struct request *request, struct error *error)
{
    const char *header = request_header(request, "authorization");
    bool in_header = header && *header;
    bool in_query = request_parameter(request, "X-Amz-Algorithm") ||
                    request_parameter(request, "X-Amz-Credential") ||
                    request_parameter(request, "X-Amz-Signature");
    bool version_2 = request_parameter(request, "AWSAccessKeyId") != NULL;
    if (in_header && (in_query || version_2))
        return REFUSE(error, InvalidArgument,
                      "sign a request in its Authorization header or in its query, not in both");
    if (version_2)
        return refuse_version_2(error);
    if (in_header)
        return claim_from_header(claim, request, header, error);
    if (in_query)
        return claim_from_query(claim, request, error);
    return REFUSE(error, AccessDenied, "the request is not signed");
}

static status check_lifetime(const struct claim *claim, const struct request *request, int64_t age,
                             struct error *error)
{
    const char *text = request_parameter(request, "X-Amz-Expires");
    uint64_t lifetime;
    if (!text || !number_parse(text + (*text == '-'), &lifetime))
        return malformed(claim, "X-Amz-Expires must be a number of seconds", error);
    if (*text == '-' || lifetime > MAX_EXPIRES_SECONDS)
        return REFUSE(error, AccessDenied, "X-Amz-Expires must be from 0 to %d seconds",
                      MAX_EXPIRES_SECONDS);
    if (age < -MAX_SKEW_SECONDS)
        return REFUSE(error, AccessDenied, "the presigned URL is not valid yet");
    if (lifetime == 0 || age >= (int64_t)lifetime)
        return REFUSE(error, AccessDenied, "the presigned URL has expired");
    return OK;
}

static status check_time(struct signature *signature, const struct claim *claim,
                         const struct request *request, int64_t now, struct error *error)
{
    int64_t time;
    if (!claim->time || !time_parse(claim->time, &time) || time < 0) {
        if (claim->presigned)
            return malformed(claim, "X-Amz-Date must be a time such as 20130524T000000Z", error);
        return REFUSE(error, AccessDenied, "the request needs a valid x-amz-date or Date header");
    }
    /* Whichever form the time came in, it is signed without separators or a fraction. */
    char text[TIME_TEXT_BYTES];
    time_format_iso(text, time);
    snprintf(signature->time, sizeof signature->time, "%.4s%.2s%.5s%.2s%.2sZ", text, text + 5,
             text + 8, text + 14, text + 17);

    if (claim->presigned)
        return check_lifetime(claim, request, now - time, error);
    if (time < now - MAX_SKEW_SECONDS || time > now + MAX_SKEW_SECONDS)
        return REFUSE(error, RequestTimeTooSkewed,
                      "the request's time, %s, is more than %d minutes from the gateway's; check "
                      "both clocks",
                      signature->time, MAX_SKEW_SECONDS / 60);
    return OK;
}

static status check_credential(struct signature *signature, const struct claim *claim,
                               const char *access, struct error *error)
{
    /* The scope is found from the end, because an access key may hold a slash. */
    const char *credential = claim->credential;
    size_t length = strlen(credential);
    for (int slashes = 0; slashes < 4; slashes += credential[--length] == '/')
        if (length == 0)
            return malformed(claim, "the credential must be KEY/DATE/REGION" SERVICE, error);
    const char *scope = credential + length + 1;
    size_t size = strlen(scope) + 1;
    if (size > sizeof signature->scope)
        return malformed(claim, "the region is too long", error);
    if (strncmp(scope, signature->time, DAY_LENGTH) != 0 || scope[DAY_LENGTH] != '/')
        return malformed(claim, "the credential's date is not that of the request", error);
    if (strcmp(strchrnul(scope + DAY_LENGTH + 1, '/'), SERVICE) != 0)
        return malformed(claim, "the credential must end in " SERVICE, error);
    memcpy(signature->scope, scope, size);
    if (length != strlen(access) || sodium_memcmp(credential, access, length) != 0)
        return REFUSE(error, InvalidAccessKeyId, "the access key is not this gateway's");
    return OK;
}

static bool hash_parse(uint8_t hash[SHA256_BYTES], const char *hex)
{
    return strlen(hex) == HEX_BYTES - 1 &&
           sodium_hex2bin(hash, SHA256_BYTES, hex, HEX_BYTES - 1, NULL, NULL, NULL) == 0;
}

static status read_payload(struct signature *signature, const char *text, struct error *error)
{
    static const char *const names[] = {
        [PAYLOAD_UNSIGNED] = "UNSIGNED-PAYLOAD",
        [PAYLOAD_CHUNKS] = "STREAMING-" SCHEME "-PAYLOAD",
        [PAYLOAD_CHUNKS_TRAILER] = "STREAMING-" SCHEME "-PAYLOAD-TRAILER",
        [PAYLOAD_UNSIGNED_CHUNKS] = "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
    };
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (names[i] && strcmp(text, names[i]) == 0) {
            signature->payload = (enum payload)i;
            return OK;
        }
    }
    if (starts_with(text, "STREAMING-" SCHEME_4A))
        return refuse_version_4a(error);
    if (!hash_parse(signature->hash, text))
        return REFUSE(error, InvalidArgument,
                      "x-amz-content-sha256 must be a SHA-256 in hex, UNSIGNED-PAYLOAD or one of "
                      "S3's STREAMING values");
    signature->payload = PAYLOAD_HASHED;
    return OK;
}

static status append(struct buffer *out, const char *text, char end, struct error *error)
{
    TRY(buffer_append(out, text, strlen(text), error));
    return buffer_append(out, &end, 1, error);
}

/* Orders the offsets of strings in `text`. */
static int compare_strings(const void *a, const void *b, void *text)
{
    return strcmp((char *)text + *(const size_t *)a, (char *)text + *(const size_t *)b);
}

static status append_query(struct buffer *out, const struct request *request, struct error *error)
{
    /* Parameters are sorted by their encoded names. Here a NUL ends each name, and each value. */
    SCOPED(buffer_free) struct buffer encoded = {0};
    size_t starts[MAX_FIELDS], count = 0;
    for (size_t i = 0; i < request->parameter_count; i++) {
        const struct field *parameter = &request->parameters[i];
        if (strcmp(parameter->name, "X-Amz-Signature") == 0)
            continue;
        starts[count++] = encoded.size;
        TRY(percent_encode(&encoded, parameter->name, false, error));
        TRY(buffer_append(&encoded, "", 1, error));
        TRY(percent_encode(&encoded, parameter->value, false, error));
        TRY(buffer_append(&encoded, "", 1, error));
    }
    qsort_r(starts, count, sizeof *starts, compare_strings, encoded.data);
    for (size_t i = 0; i < count; i++) {
        const char *name = (char *)encoded.data + starts[i];
        TRY(append(out, name, '=', error));
        TRY(append(out, name + strlen(name) + 1, i + 1 < count ? '&' : '\n', error));
    }
    return count > 0 ? OK : append(out, "", '\n', error);
}

static status append_header(struct buffer *out, const struct field *header, struct error *error)
{
    TRY(append(out, header->name, ':', error));
    for (const char *word = header->value; *word;) {
        size_t length = strcspn(word, " \t"), gap = strspn(word + length, " \t");
        TRY(buffer_append(out, word, length, error));
        TRY(buffer_append(out, " ", gap > 0, error));
        word += length + gap;
    }
    return append(out, "", '\n', error);
}

static status append_headers(struct buffer *out, const struct claim *claim,
                             const struct request *request, struct error *error)
{
    const struct field *headers = request->headers;
    bool is_signed[MAX_FIELDS] = {0};
    const char *name = claim->signed_headers;
    for (bool more = true; more;) {
        size_t length = strcspn(name, ";"), at = 0;
        while (at < request->header_count &&
               (strncmp(headers[at].name, name, length) != 0 || headers[at].name[length]))
            at++;
        if (at == request->header_count)
            return REFUSE(error, SignatureDoesNotMatch, "a header that was signed is missing");
        if (is_signed[at])
            return malformed(claim, "a header is signed twice", error);
        is_signed[at] = true;
        TRY(append_header(out, &headers[at], error));
        more = name[length] != 0;
        name += length + 1;
    }

    if (!request_header(request, "host"))
        return REFUSE(error, AccessDenied, "the request needs a signed Host header");
    for (size_t at = 0; at < request->header_count; at++) {
        name = headers[at].name;
        if (!is_signed[at] && (strcmp(name, "host") == 0 || starts_with(name, "x-amz-")))
            return REFUSE(error, AccessDenied, "the header %.100s must be signed", name);
    }
    return append(out, "", '\n', error);
}

static status hash_request(uint8_t hash[SHA256_BYTES], const struct claim *claim,
                           const struct request *request, struct error *error)
{
    SCOPED(buffer_free) struct buffer text = {0};
    TRY(append(&text, request->method, '\n', error));
    TRY(percent_encode(&text, request->path, true, error));
    TRY(append(&text, "", '\n', error));
    TRY(append_query(&text, request, error));
    TRY(append_headers(&text, claim, request, error));
    TRY(append(&text, claim->signed_headers, '\n', error));
    TRY(buffer_append(&text, claim->payload, strlen(claim->payload), error));
    sha256(hash, text.data, text.size);
    return OK;
}

/* `mac` may be the key. */
static void hmac(uint8_t mac[SHA256_BYTES], const uint8_t *key, size_t key_size, const char *text,
                 size_t size)
{
    crypto_auth_hmacsha256_state state;
    crypto_auth_hmacsha256_init(&state, key, key_size);
    crypto_auth_hmacsha256_update(&state, (const uint8_t *)text, size);
    crypto_auth_hmacsha256_final(&state, mac);
    sodium_memzero(&state, sizeof state);
}

static status derive_key(struct signature *signature, const char *secret, struct error *error)
{
    SCOPED(buffer_free) struct buffer first = {0};
    TRY(buffer_append(&first, "AWS4", 4, error));
    TRY(buffer_append(&first, secret, strlen(secret), error));
    hmac(signature->key, first.data, first.size, signature->scope, DAY_LENGTH);
    for (const char *slash = signature->scope + DAY_LENGTH; *slash;) {
        size_t length = strcspn(slash + 1, "/");
        hmac(signature->key, signature->key, SHA256_BYTES, slash + 1, length);
        slash += 1 + length;
    }
    return OK;
}

/* Whether `claimed` signs these lines and this hash, under the scheme's name with `suffix`. If so,
 * the next signature follows from it. */
static bool verify(struct signature *signature, const char *claimed, const char *suffix,
                   const char *lines, const uint8_t hash[SHA256_BYTES])
{
    char hex[HEX_BYTES], text[512];
    uint8_t given[SHA256_BYTES], expected[SHA256_BYTES];
    sodium_bin2hex(hex, sizeof hex, hash, SHA256_BYTES);
    snprintf(text, sizeof text, SCHEME "%s\n%s\n%s\n%s%s", suffix, signature->time,
             signature->scope, lines, hex);
    hmac(expected, signature->key, SHA256_BYTES, text, strlen(text));
    bool matches = hash_parse(given, claimed) && crypto_verify_32(given, expected) == 0;
    sodium_memzero(expected, sizeof expected);
    if (matches)
        memcpy(signature->previous, given, sizeof given);
    return matches;
}

static status check(struct signature *signature, const struct request *request,
                    const struct access_keys *keys, int64_t now, struct error *error)
{
    SCOPED(claim_free) struct claim claim = {0};
    uint8_t hash[SHA256_BYTES];
    TRY(claim_read(&claim, request, error));
    TRY(check_time(signature, &claim, request, now, error));
    TRY(check_credential(signature, &claim, keys->access, error));
    TRY(read_payload(signature, claim.payload, error));
    TRY(hash_request(hash, &claim, request, error));
    TRY(derive_key(signature, keys->secret, error));
    if (!verify(signature, claim.signature, "", "", hash))
        return REFUSE(error, SignatureDoesNotMatch,
                      "the signature does not match the request; check the secret key");
    return OK;
}

status signature_check(struct signature *signature, const struct request *request,
                       const struct access_keys *keys, int64_t now, struct error *error)
{
    signature_wipe(signature);
    status result = check(signature, request, keys, now, error);
    if (result != OK)
        signature_wipe(signature);
    return result;
}

status signature_check_next(struct signature *signature, const char *claimed,
                            const uint8_t hash[SHA256_BYTES], bool trailer, struct error *error)
{
    /* A chunk's signature also covers the chunk's own headers, of which there are never any. */
    static const char no_headers[] =
        "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855\n";
    char previous[HEX_BYTES], lines[HEX_BYTES + sizeof no_headers];
    sodium_bin2hex(previous, sizeof previous, signature->previous, SHA256_BYTES);
    snprintf(lines, sizeof lines, "%s\n%s", previous, trailer ? "" : no_headers);
    if (!verify(signature, claimed, trailer ? "-TRAILER" : "-PAYLOAD", lines, hash))
        return REFUSE(error, SignatureDoesNotMatch, "the signature of %s does not match it",
                      trailer ? "the body's trailer" : "a chunk of the body");
    return OK;
}

void signature_wipe(struct signature *signature)
{
    sodium_memzero(signature, sizeof *signature);
}
