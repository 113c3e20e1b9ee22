#include "client/lib/table/reader/resolve.h"

#include "client/lib/home/record.h"
#include "client/lib/table/share.h"
#include "common/base/file.h"
#include "common/base/scope.h"

status table_resolve(struct home *home, const char *table, struct descriptor *descriptor,
                     uint64_t *version, struct error *error)
{
    *version = 0;
    if (strcasestr(table, DESCRIPTOR_PREFIX) && strstr(table, "://"))
        return descriptor_decode(descriptor, (const uint8_t *)table, strlen(table), error);
    bool is_file = access(table, F_OK) == 0;
    if (record_name_is_valid(table) && home->path[0]) {
        status result = share_descriptor(home, table, descriptor, version, error);
        if (result != ERR_NOT_FOUND)
            return result;
    }
    /* Do not return ERR_NOT_FOUND, which a script would take to mean that the key is absent. */
    if (!is_file)
        return FAIL(error, ERR_INVALID,
                    "'%s' is neither a table published from this home nor a descriptor's file",
                    table);
    SCOPED(buffer_free) struct buffer text = {0};
    if (file_read(table, MAX_DESCRIPTOR_BYTES, &text, error) != OK)
        return FAIL(error, ERR_INVALID, "%s, so it is no descriptor", error->message);
    status result = descriptor_decode(descriptor, text.data, text.size, error);
    return result == OK ? OK : FAIL(error, result, "%s: %s", table, error->message);
}
