#include "client/gateway/protocol/chunks.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "client/gateway/protocol/refusal.h"
#include "common/base/bytes.h"

/* Tiny chunks would buy much work with little content. S3 refuses any under 8 KiB but the last,
 * yet clients that pass on short reads do send some, so only the sum of the lines is bounded. */
#define FREE_FRAMING_BYTES (16 * KIB)
#define CONTENT_PER_FRAMING_BYTE 4

static bool are_signed(const struct chunks *chunks)
{
    return chunks->signature.payload != PAYLOAD_UNSIGNED_CHUNKS;
}

status chunks_start(struct chunks *chunks, const struct signature *signature, uint64_t length,
                    enum algorithm trailer, struct error *error)
{
    *chunks = (struct chunks){.length = length, .trailer.algorithm = trailer};
    chunks->signature = *signature;
    return digest_start(&chunks->hash, are_signed(chunks) ? ALGORITHM_SHA256 : ALGORITHM_NONE,
                        error);
}

/* Checks `claimed` against all that has been hashed since the last signature. */
static status check_signature(struct chunks *chunks, const char *claimed, bool trailer,
                              struct error *error)
{
    if (!are_signed(chunks))
        return OK;
    struct checksum hash;
    TRY(digest_finish(&chunks->hash, &hash, error));
    return signature_check_next(&chunks->signature, claimed, hash.value, trailer, error);
}

static enum chunks_stage stage_after_checksum(const struct chunks *chunks)
{
    return chunks->signature.payload == PAYLOAD_CHUNKS_TRAILER ? CHUNKS_AT_SIGNATURE
                                                               : CHUNKS_AT_LAST_LINE;
}

static status read_size(struct chunks *chunks, const char *line, struct error *error)
{
    static const char extension[] = ";chunk-signature=";
    size_t digits = strspn(line, "0123456789abcdefABCDEF");
    const char *rest = line + digits;
    if (digits == 0 || digits > 16 ||
        (are_signed(chunks) ? strncmp(rest, extension, strlen(extension)) != 0 : *rest != 0))
        return REFUSE(error, IncompleteBody, "a chunk must start with its size%s",
                      are_signed(chunks) ? " and signature" : " alone");
    if (are_signed(chunks))
        snprintf(chunks->claimed, sizeof chunks->claimed, "%s", rest + strlen(extension));

    uint64_t size = strtoull(line, NULL, 16), due = chunks->length - chunks->announced;
    if (size > due || (size == 0 && due > 0))
        return REFUSE(error, IncompleteBody, "the chunks hold %s than x-amz-decoded-content-length",
                      size > 0 ? "more" : "less");
    if (size > 0) {
        chunks->announced += size;
        chunks->left = size;
        chunks->stage = CHUNKS_IN_DATA;
        return OK;
    }
    chunks->stage = chunks->trailer.algorithm != ALGORITHM_NONE ? CHUNKS_AT_CHECKSUM
                                                                : stage_after_checksum(chunks);
    return check_signature(chunks, chunks->claimed, false, error);
}

/* The value in a line of the trailer, or NULL if the line has another name. */
static const char *value_of(const char *line, const char *name)
{
    size_t length = strlen(name);
    if (strncasecmp(line, name, length) != 0 || line[length] != ':')
        return NULL;
    return line + length + 1 + strspn(line + length + 1, " \t");
}

static status read_checksum(struct chunks *chunks, const char *line, struct error *error)
{
    const char *name = algorithm_names(chunks->trailer.algorithm)->header;
    const char *value = value_of(line, name);
    if (!value)
        return REFUSE(error, MalformedTrailerError,
                      "the trailer must hold %s, as x-amz-trailer declares", name);
    if (!checksum_parse(&chunks->trailer, chunks->trailer.algorithm, value))
        return REFUSE(error, BadDigest, "the trailer's %s is not such a checksum in base64", name);
    digest_add(&chunks->hash, name, strlen(name));
    digest_add(&chunks->hash, ":", 1);
    digest_add(&chunks->hash, value, strlen(value));
    digest_add(&chunks->hash, "\n", 1);
    chunks->stage = stage_after_checksum(chunks);
    return OK;
}

static status read_trailer(struct chunks *chunks, const char *line, bool bare_lf,
                           struct error *error)
{
    /* minio-go ends the checksum with the LF that is signed, and then with a CRLF as well. */
    bool ends_last_line = chunks->after_bare_lf && !*line;
    chunks->after_bare_lf = bare_lf && *line;
    if (ends_last_line)
        return OK;
    if (chunks->stage == CHUNKS_AT_CHECKSUM)
        return read_checksum(chunks, line, error);
    if (chunks->stage == CHUNKS_AT_SIGNATURE) {
        const char *claimed = value_of(line, "x-amz-trailer-signature");
        if (!claimed)
            return REFUSE(error, MalformedTrailerError,
                          "x-amz-trailer-signature must follow what x-amz-trailer declares");
        chunks->stage = CHUNKS_AT_LAST_LINE;
        return check_signature(chunks, claimed, true, error);
    }
    if (*line)
        return REFUSE(error, MalformedTrailerError,
                      "the trailer holds more than x-amz-trailer declares");
    chunks->stage = CHUNKS_ENDED;
    return OK;
}

static status refuse_line(const struct chunks *chunks, struct error *error)
{
    if (chunks->stage >= CHUNKS_AT_CHECKSUM)
        return REFUSE(error, MalformedTrailerError, "a line of the trailer is too long or no text");
    if (chunks->stage == CHUNKS_AFTER_DATA)
        return REFUSE(error, IncompleteBody, "a chunk does not end where its size says");
    return REFUSE(error, IncompleteBody, "a chunk's first line is too long, or not ended by CRLF");
}

static status end_line(struct chunks *chunks, struct error *error)
{
    size_t size = chunks->line_size;
    bool bare_lf = size == 0 || chunks->line[size - 1] != '\r';
    chunks->line[bare_lf ? size : size - 1] = 0;
    chunks->line_size = 0;
    if (chunks->stage >= CHUNKS_AT_CHECKSUM)
        return read_trailer(chunks, chunks->line, bare_lf, error);

    chunks->framing += size + 1;
    if (chunks->framing > FREE_FRAMING_BYTES + chunks->announced / CONTENT_PER_FRAMING_BYTE)
        return REFUSE(error, InvalidRequest,
                      "the chunks are too small; send 8 KiB or more in each");
    if (bare_lf || (chunks->stage == CHUNKS_AFTER_DATA && *chunks->line))
        return refuse_line(chunks, error);
    if (chunks->stage == CHUNKS_AT_SIZE)
        return read_size(chunks, chunks->line, error);
    chunks->stage = CHUNKS_AT_SIZE;
    return check_signature(chunks, chunks->claimed, false, error);
}

status chunks_take(struct chunks *chunks, struct reader *input, struct reader *content,
                   struct error *error)
{
    *content = (struct reader){0};
    if (chunks->stage == CHUNKS_ENDED)
        return REFUSE(error, InvalidRequest, "the body goes on after the end of its chunks");
    if (chunks->stage == CHUNKS_IN_DATA) {
        content->size = min64(chunks->left, input->size);
        content->data = reader_take(input, content->size);
        digest_add(&chunks->hash, content->data, content->size);
        chunks->left -= content->size;
        if (chunks->left == 0)
            chunks->stage = CHUNKS_AFTER_DATA;
        return OK;
    }
    for (const uint8_t *byte; input->size > 0 && (byte = reader_take(input, 1));) {
        if (*byte == '\n')
            return end_line(chunks, error);
        if (*byte == 0 || chunks->line_size == sizeof chunks->line - 1)
            return refuse_line(chunks, error);
        chunks->line[chunks->line_size++] = (char)*byte;
    }
    return OK;
}

status chunks_finish(const struct chunks *chunks, struct error *error)
{
    /* Clients differ on whether an empty line follows a trailer, and it carries nothing. */
    bool has_trailer = chunks->trailer.algorithm != ALGORITHM_NONE;
    if (chunks->stage == CHUNKS_ENDED ||
        (chunks->stage == CHUNKS_AT_LAST_LINE && has_trailer && chunks->line_size == 0))
        return OK;
    if (chunks->stage == CHUNKS_AT_CHECKSUM || chunks->stage == CHUNKS_AT_SIGNATURE)
        return REFUSE(error, MalformedTrailerError, "the body ends before its trailer is whole");
    return REFUSE(error, IncompleteBody, "the body ends before its last chunk is whole");
}

void chunks_free(struct chunks *chunks)
{
    digest_free(&chunks->hash);
    signature_wipe(&chunks->signature);
}
