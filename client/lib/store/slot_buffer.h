/* Keeps the slots that a read passes on, for a caller who needs them all at once. */
#pragma once

#include "common/base/buffer.h"

/* Takes a slot that passed authentication. */
typedef status slot_sink(void *context, uint64_t slot, const uint8_t *data, size_t length,
                         struct error *error);

/* All zeros is empty. */
struct slot_buffer {
    struct buffer index, data;
};

void slot_buffer_free(struct slot_buffer *kept);
/* A sink whose context is a slot_buffer. The slots must ascend. */
slot_sink slot_buffer_take;
/* A slot's data, or NULL if it was not taken. */
const uint8_t *slot_buffer_find(const struct slot_buffer *kept, uint64_t slot, size_t *length);
/* Copies `length` bytes from the slots that begin with `first`. False if they hold fewer. */
bool slot_buffer_copy(const struct slot_buffer *kept, uint64_t first, size_t capacity, uint8_t *to,
                      size_t length);
