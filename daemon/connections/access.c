#include "daemon/connections/access.h"

#include "common/base/file.h"
#include "common/base/scope.h"
#include "common/text/whole_text.h"
#include "daemon/base/log.h"

static int compare_keys(const void *a, const void *b)
{
    return memcmp(a, b, KEY_BYTES);
}

/* Cuts a line's first word out of it. A spreadsheet may have quoted the word, and put a comma or a
 * semicolon after it. Any other sign stays, so that a key which was struck out by one is no key. */
static char *first_word(char *line)
{
    line += strspn(line, " ");
    if (line[0] == '"' && strchr(line + 1, '"'))
        line++;
    if (*line)
        line[line[0] == '#' ? 0 : 1 + strcspn(line + 1, " #,;\"")] = '\0';
    return line;
}

static status read_keys(const char *path, struct buffer *keys, struct error *error)
{
    SCOPED(buffer_free) struct buffer file = {0};
    SCOPED(buffer_free) struct buffer text = {0};
    status result = file_read(path, 16 * MIB, &file, error);
    if (result != OK)
        return result == ERR_NOT_FOUND ? OK : result;
    TRY(text_read_ascii(&text, file.data, file.size, path, error));

    char *rest = (char *)text.data;
    for (unsigned number = 1; rest; number++) {
        const char *word = first_word(strsep(&rest, "\n"));
        uint8_t key[KEY_BYTES];
        if (*word && key_parse(key, word, error) == OK)
            TRY(buffer_append(keys, key, sizeof key, error));
        else if (*word)
            log_line("%s, line %u, holds no key and is ignored: %s", path, number, error->message);
    }
    return OK;
}

status roster_load(struct roster *roster, const struct options *options, struct error *error)
{
    SCOPED(buffer_free) struct buffer keys = {0};
    char path[PATH_MAX];
    TRY(buffer_append(&keys, options->allowed.data, options->allowed.size, error));
    TRY(path_format(path, error, "%s/authorized_keys", options->data));
    TRY(read_keys(path, &keys, error));
    qsort(keys.data, keys.size / KEY_BYTES, KEY_BYTES, compare_keys);

    struct buffer earlier = roster->keys;
    roster->keys = keys;
    keys = earlier;
    log_line("clients that may own data: %zu", roster->keys.size / KEY_BYTES);
    return OK;
}

bool roster_has(const struct roster *roster, const uint8_t key[KEY_BYTES])
{
    return roster->keys.size > 0 &&
           bsearch(key, roster->keys.data, roster->keys.size / KEY_BYTES, KEY_BYTES, compare_keys);
}

bool access_is_owner(const struct roster *roster, const struct facts *facts,
                     const struct caller *caller)
{
    const struct access *access = &facts->access;
    if (caller->anonymous || !facts->present || facts->ownerless)
        return false;
    if (access->has_recovery_key && compare_keys(caller->key, access->recovery_key) == 0)
        return true;
    return compare_keys(caller->key, access->owner) == 0 &&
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
    if (!caller->anonymous && compare_keys(caller->key, facts->access.owner) == 0)
        return refuse_unlisted(request);
    return REFUSE(request, DENIED, "it belongs to another client");
}
