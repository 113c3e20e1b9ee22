#include "daemon/memory/ownership.h"

#include "daemon/base/log.h"
#include "daemon/memory/change.h"
#include "daemon/memory/validate.h"

status ownership_set_access(struct request *request)
{
    struct memory *memory = request->memory;
    const Ismr__SetAccess *wanted = request->message->set_access;
    struct access access = memory->now.access;
    TRY(validate_key(request, wanted->owner));
    TRY(validate_key(request, wanted->recovery_key));
    if (memory->now.ownerless || !facts_damaged(&memory->now))
        TRY(require_sound(request, &memory->now));

    if (wanted->recovery_key.len > 0) {
        if (access.has_recovery_key &&
            !same_bytes(wanted->recovery_key, access.recovery_key, KEY_BYTES) &&
            memcmp(request->caller->key, access.recovery_key, KEY_BYTES) != 0)
            return REFUSE(request, DENIED, "only the holder of the recovery key can change it");
        access.has_recovery_key = true;
        memcpy(access.recovery_key, wanted->recovery_key.data, KEY_BYTES);
    }
    if (wanted->owner.len > 0 && !same_bytes(wanted->owner, access.owner, KEY_BYTES)) {
        TRY(change_discard(memory, &request->error));
        memcpy(access.owner, wanted->owner.data, KEY_BYTES);
    }
    TRY(memory_set_access(memory, &access, &request->error));
    log_line("memory %s: its keys were set", memory->name);
    return OK;
}

status ownership_destroy(struct request *request)
{
    struct memory *memory = request->memory;
    if (!memory->now.present)
        return OK;
    TRY(storage_may_destroy(memory->storage, &request->error));
    TRY(memory_erase(memory, &request->error));
    log_line("memory %s: destroyed", memory->name);
    return OK;
}
