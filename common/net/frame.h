/* Frames on a stream: a 4-byte big-endian length, then that many bytes. A frame starts a TLS record
 * and fills each before the next, so its size on the wire depends on its length alone. */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "common/base/buffer.h"
#include "common/net/stream.h"

#define PREFIX_BYTES 4

/* Start with all fields zero except `limit`. */
struct frame_reader {
    size_t limit;
    uint8_t prefix[PREFIX_BYTES];
    size_t prefix_size, length;
    uint8_t *data;
    size_t size, capacity;
    size_t largest; /* of the frames that have come whole */
};

enum frame_step {
    FRAME_DRY,       /* the stream has no more for now */
    FRAME_ANNOUNCED, /* `length` is known, and no memory is taken yet */
    FRAME_WHOLE,
};

/* Reads up to the next step. ERR_INVALID for a frame over the limit. */
MUST_USE status frame_read(struct frame_reader *reader, struct stream *stream,
                           enum frame_step *step, struct error *error);
/* Wipes and frees the frame, to make way for the next. */
void frame_forget(struct frame_reader *reader);

/* These fail, adding nothing, for a message over MAX_FRAME_BYTES or for want of memory. */
MUST_USE status frame_write(struct stream *stream, const ProtobufCMessage *message,
                            struct error *error);
/* Keeps a frame for a stream that is not ready. */
MUST_USE status frame_hold(struct buffer *held, const ProtobufCMessage *message,
                           struct error *error);
/* Writes the frames kept, and empties `held`. */
void frame_release(struct buffer *held, struct stream *stream);
