#include "daemon/connections/access.h"

static bool same_key(const uint8_t *a, const uint8_t *b)
{
    return memcmp(a, b, KEY_BYTES) == 0;
}

bool access_is_owner(const struct roster *roster, const struct facts *facts,
                     const struct caller *caller)
{
    const struct access *access = &facts->access;
    if (caller->anonymous || !facts->present || facts->ownerless)
        return false;
    if (access->has_recovery_key && same_key(caller->key, access->recovery_key))
        return true;
    return same_key(caller->key, access->owner) &&
           (roster_has(roster, access->owner) || roster_has(roster, access->sponsor));
}

static status refuse_unlisted(struct request *request)
{
    char key[KEY_TEXT_BYTES];
    key_format(key, request->caller->key);
    return REFUSE(request, DENIED,
                  "this client may not own data on the daemon; its operator can start it with "
                  "--allow %s, or add that key to authorized_keys and send SIGHUP",
                  key);
}

status access_check(const struct roster *roster, enum access_class class, struct request *request)
{
    const struct facts *facts = request_facts(request);
    const struct caller *caller = request->caller;
    request->by_owner = facts && access_is_owner(roster, facts, caller);
    if (request->by_owner)
        return OK;
    if (caller->anonymous && class != ACCESS_READER)
        return REFUSE(request, DENIED, "an anonymous client can only read tables");
    if (class == ACCESS_CERTIFIED)
        return OK;

    /* No owner is known. Only a listed client may make the memory, or act as the owner of one that
     * has lost its keys. Any other request passes here, and later finds the memory absent or
     * damaged. */
    if (!facts || !facts->present || facts->ownerless) {
        const Ismr__Request *message = request->message;
        bool makes = message->body_case == ISMR__REQUEST__BODY_BEGIN && message->begin->replace;
        bool needs_listing = makes || (class == ACCESS_OWNER && facts && facts->present);
        return !needs_listing || roster_has(roster, caller->key) ? OK : refuse_unlisted(request);
    }
    if (class == ACCESS_READER &&
        (!facts->stored.meta || facts->stored.meta->settings->kind == ISMR__KIND__KIND_TABLE))
        return OK;
    if (!caller->anonymous && same_key(caller->key, facts->access.owner))
        return refuse_unlisted(request);
    return REFUSE(request, DENIED, "it belongs to another client");
}
