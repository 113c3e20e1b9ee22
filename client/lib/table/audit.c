#include "client/lib/table/audit.h"

#include <stdlib.h>

#include "client/lib/table/published.h"

struct table_audit {
    struct manifest manifest;
};

status table_audit_open(struct table_audit **audit, const struct record *record,
                        struct error *error)
{
    *audit = calloc(1, sizeof **audit);
    if (!*audit)
        return FAIL_MEMORY(error);
    status result = table_open_manifest(&(*audit)->manifest, record, error);
    if (result != OK) {
        table_audit_close(*audit);
        *audit = NULL;
    }
    return result;
}

void table_audit_close(struct table_audit *audit)
{
    if (audit)
        manifest_free(&audit->manifest);
    free(audit);
}

const char *table_audit_scheme(const struct table_audit *audit)
{
    return audit->manifest.scheme->name;
}

unsigned table_audit_quorum(const struct table_audit *audit)
{
    return audit->manifest.scheme->quorum(&audit->manifest.shape);
}

bool table_audit_slot(const struct table_audit *audit, uint64_t index, const uint8_t *slot)
{
    return slot_verify(&audit->manifest, index, slot);
}
