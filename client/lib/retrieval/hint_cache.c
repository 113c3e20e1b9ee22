#include "client/lib/retrieval/hint_cache.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <isa-l/crc64.h>

#include "client/lib/home/cache.h"
#include "client/lib/transport/round.h"
#include "common/base/scope.h"
#include "common/net/message.h"

/* The file: the fields of `describe`, a CRC-64 of the hint, then the hint. */
#define FORMAT 2
#define NAME_BYTES 184
#define HEADER_BYTES 192
#define PIECE_BYTES (4 * MIB)

static void describe(uint8_t name[NAME_BYTES], const struct pir_fetch *fetch, unsigned peer)
{
    static const uint8_t magic[8] = "ismrhint";
    memset(name, 0, NAME_BYTES);
    memcpy(name, magic, sizeof magic);
    store32(name + 8, FORMAT);
    store32(name + 12, fetch->scheme->id);
    store64(name + 16, fetch->shape.rows);
    store64(name + 24, fetch->shape.row_bytes);
    store64(name + 32, fetch->at->epoch);
    store64(name + 40, fetch->at->version);
    if (fetch->at->head.len == ID_BYTES)
        memcpy(name + 48, fetch->at->head.data, ID_BYTES);
    memcpy(name + 80, fetch->shape.id, ID_BYTES);
    memcpy(name + 112, peers_url(fetch->peers, peer)->key, KEY_BYTES);
}

static uint64_t checksum(const struct hint *hint)
{
    return crc64_ecma_refl(0, hint->file + HEADER_BYTES, hint->file_bytes - HEADER_BYTES);
}

uint64_t hint_checksum(const struct hint *hint)
{
    return load64(hint->file + NAME_BYTES);
}

void hint_load(struct hint *hint, const struct pir_fetch *fetch, unsigned peer)
{
    char path[PATH_MAX];
    struct error ignored;
    if (!fetch->hint_path || cache_hint_of(fetch->hint_path, peer, path, &ignored) != OK)
        return;
    size_t size = HEADER_BYTES + fetch->scheme->hint_bytes(&fetch->shape);
    SCOPED(close_fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct stat info;
    if (fd < 0 || fstat(fd, &info) != 0 || (uint64_t)info.st_size != size)
        return;
    /* Map the file, as copying it would cost more than all else in a lookup. That is safe because a
     * cached hint is only ever replaced whole, and never rewritten in place. */
    uint8_t *file = mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);
    if (file == MAP_FAILED)
        return;
    *hint = (struct hint){file + HEADER_BYTES, file, size};
    uint8_t name[NAME_BYTES];
    describe(name, fetch, peer);
    if (memcmp(file, name, NAME_BYTES) != 0 || hint_checksum(hint) != checksum(hint))
        hint_free(hint);
}

struct piece {
    const struct pir_fetch *fetch;
    size_t offset, length;
};

static void send_piece(void *context, unsigned peer, struct call *call)
{
    const struct piece *piece = context;
    const struct pir_fetch *fetch = piece->fetch;
    Ismr__Revision at = pir_fetch_revision(fetch, peer);
    Ismr__Hint body = ISMR__HINT__INIT;
    body.at = &at;
    body.pir_scheme = fetch->scheme->id;
    body.row_bytes = (uint32_t)fetch->shape.row_bytes;
    body.live_runs = fetch->live_runs;
    body.offset = piece->offset;
    body.length = (uint32_t)piece->length;
    Ismr__Request request = request_about(fetch->shape.id, ISMR__REQUEST__BODY_HINT);
    request.hint = &body;
    call_start(fetch->peers, peer, &request, call);
}

status hint_download(struct hint *hint, const struct pir_fetch *fetch, unsigned peer, bool *moved,
                     struct error *fault, struct error *error)
{
    size_t size = fetch->scheme->hint_bytes(&fetch->shape);
    uint8_t *file =
        mmap(NULL, HEADER_BYTES + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (file == MAP_FAILED)
        return FAIL_MEMORY(error);
    SCOPED(hint_free) struct hint draft = {file + HEADER_BYTES, file, HEADER_BYTES + size};

    struct piece piece = {.fetch = fetch};
    SCOPED(round_end) struct round round = {0};
    TRY(round_open(&round, fetch->peers, bit(peer), send_piece, &piece, error));
    for (; piece.offset < size; piece.offset += piece.length) {
        TRY(observer_progress(peers_observer(fetch->peers), "fetching the hint", piece.offset, size,
                              error));
        piece.length = min64(PIECE_BYTES, size - piece.offset);
        round_begin(&round);
        TRY(round_next(&round, error));
        if (round.answered && round.calls[peer].reply->data.len != piece.length)
            round_reject(&round, peer, ERR_CORRUPT, "sent an ill-formed hint");
        if (round.failed) {
            *moved = round.conflicted;
            *fault = round.calls[peer].error;
            return OK;
        }
        memcpy(file + HEADER_BYTES + piece.offset, round.calls[peer].reply->data.data,
               piece.length);
    }
    describe(file, fetch, peer);
    store64(file + NAME_BYTES, checksum(&draft));
    *hint = draft;
    draft = (struct hint){0};
    return OK;
}

void hint_save(const struct hint *hint, const struct pir_fetch *fetch, unsigned peer)
{
    char path[PATH_MAX];
    struct error error;
    if (fetch->hint_path &&
        (cache_hint_of(fetch->hint_path, peer, path, &error) != OK ||
         file_write(path, hint->file, hint->file_bytes, FILE_CACHE, &error) != OK))
        observer_notice(peers_observer(fetch->peers), "the hint will be fetched again: %s",
                        error.message);
}

void hint_free(struct hint *hint)
{
    if (hint->file)
        munmap(hint->file, hint->file_bytes);
    *hint = (struct hint){0};
}
