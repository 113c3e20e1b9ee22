#include "daemon/storage/meta.h"

#include <stdlib.h>

#include "daemon/base/messages.h"
#include "daemon/storage/index.h"

status meta_share(struct shared_meta **shared, const Ismr__Meta *meta, struct error *error)
{
    struct shared_meta *made = malloc(sizeof *made);
    if (!made)
        return FAIL_MEMORY(error);
    made->references = 1;
    if (meta->state)
        sha256(made->label_hash, meta->state->label.data, meta->state->label.len);
    status result = message_copy(&made->record, &meta->base, error);
    if (result == OK)
        *shared = made;
    else
        free(made);
    return result;
}

struct shared_meta *meta_hold(struct shared_meta *shared)
{
    shared->references++;
    return shared;
}

void meta_drop(struct shared_meta **shared)
{
    if (*shared && --(*shared)->references == 0) {
        message_free((*shared)->record);
        free(*shared);
    }
    *shared = NULL;
}

static bool is_sound_state(const Ismr__State *state, size_t slot_bytes)
{
    return state && state->revision && state->slots <= MAX_RUNS / slot_bytes;
}

static bool is_sound_rotation(const Ismr__Meta *meta)
{
    return meta->state && meta->update && meta->run_epoch > 0 &&
           meta->rotation->checksum_key.len == CHECKSUM_KEY_BYTES;
}

bool meta_is_sound(const Ismr__Meta *meta)
{
    size_t slot_bytes = meta->settings ? meta->settings->slot_bytes : 0;
    return slot_bytes > 0 && slot_bytes <= MAX_SLOT_BYTES && meta->instance.len == INSTANCE_BYTES &&
           meta->checksum_key.len == CHECKSUM_KEY_BYTES && meta->run_epoch < MAX_RUNS &&
           (!meta->state ||
            (is_sound_state(meta->state, slot_bytes) && meta->change.len == ID_BYTES)) &&
           (meta->prepared.len == 0 ||
            (meta->prepared.len == ID_BYTES && is_sound_state(meta->next, slot_bytes))) &&
           (!meta->update || meta->update->progress) &&
           (!meta->rotation || is_sound_rotation(meta));
}
