#include "client/lib/local/source.h"

#include <errno.h>
#include <unistd.h>

#include "client/lib/local/walk.h"
#include "common/base/bytes.h"

#define STAT_BLOCK_BYTES 512

void source_start(struct source *source, const struct stat *info)
{
    source->offset = source->ahead.size = source->taken = 0;
    source->ended = source->failed = false;
    source->size = info ? (uint64_t)info->st_size : 0;
    /* The files that a kernel makes up as they are read have no blocks, and small false sizes. */
    source->sparse = info && info->st_size > info->st_blksize &&
                     info->st_blocks < info->st_size / STAT_BLOCK_BYTES;
    source->data_end = source->sparse ? 0 : UINT64_MAX;
}

void source_free(struct source *source)
{
    buffer_free(&source->ahead);
}

static status cannot_read(struct source *source, struct error *error)
{
    source->failed = true;
    return FAIL_ERRNO(error, local_failure(), "cannot read %s", source->path);
}

status source_skip_hole(struct source *source, uint64_t *length, struct error *error)
{
    *length = 0;
    if (source->offset < source->data_end)
        return OK;
    off_t data = lseek(source->fd, (off_t)source->offset, SEEK_DATA);
    off_t hole = data >= 0 ? lseek(source->fd, data, SEEK_HOLE) : -1;
    /* With no more data the rest is a hole. A file system that cannot tell has none. */
    if (data < 0)
        data = (off_t)(errno == ENXIO ? max64(source->size, source->offset) : source->offset);
    if (lseek(source->fd, data, SEEK_SET) < 0)
        return cannot_read(source, error);
    *length = (uint64_t)data - source->offset;
    source->offset = (uint64_t)data;
    source->data_end = hole > data && (uint64_t)hole < source->size ? (uint64_t)hole : UINT64_MAX;
    return OK;
}

static status read_descriptor(struct source *source, uint8_t *to, size_t wanted, size_t *got,
                              struct error *error)
{
    for (*got = 0; *got < wanted && !source->ended;) {
        ssize_t count = read(source->fd, to + *got, wanted - *got);
        if (count < 0 && errno != EINTR)
            return cannot_read(source, error);
        if (count < 0)
            TRY(observer_poll(source->observer, error));
        else
            *got += (size_t)count;
        source->ended = count == 0;
    }
    return OK;
}

status source_read(struct source *source, uint8_t *to, size_t wanted, size_t *got,
                   struct error *error)
{
    wanted = min64(wanted, source->data_end - source->offset);
    size_t ready = min64(wanted, source->ahead.size - source->taken);
    if (ready > 0)
        memcpy(to, source->ahead.data + source->taken, ready);
    source->taken += ready;
    TRY(read_descriptor(source, to + ready, wanted - ready, got, error));
    *got += ready;
    source->offset += *got;
    return OK;
}

status source_peek(struct source *source, size_t wanted, const uint8_t **data, size_t *got,
                   struct error *error)
{
    struct buffer *ahead = &source->ahead;
    wanted = min64(wanted, source->data_end - source->offset);
    size_t ready = ahead->size - source->taken, more;
    TRY(buffer_reserve(ahead, 0, error));
    if (ready < wanted) {
        memmove(ahead->data, ahead->data + source->taken, ready);
        ahead->size = ready;
        source->taken = 0;
        TRY(buffer_reserve(ahead, wanted - ready, error));
        TRY(read_descriptor(source, ahead->data + ready, wanted - ready, &more, error));
        ahead->size = ready += more;
    }
    *data = ahead->data + source->taken;
    *got = min64(ready, wanted);
    return OK;
}

void source_skip(struct source *source, size_t length)
{
    source->taken += length;
    source->offset += length;
}

uint64_t source_expected(const struct source *source)
{
    uint64_t end = min64(source->size, source->data_end);
    return end - min64(end, source->offset);
}
