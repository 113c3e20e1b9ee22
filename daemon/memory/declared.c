#include "daemon/memory/declared.h"

status check_served_matrix(const struct pir_scheme *scheme, const struct pir_shape *shape,
                           struct error *error)
{
    unsigned most = scheme->buckets ? PIR_MAX_BATCH : 0;
    if (shape->batch > most)
        return FAIL(error, ERR_INVALID, "under %s a batch is at most %u", scheme->name, most);
    return scheme->check_matrix(shape, error);
}

status declared_shape(const Ismr__Packing *declared, size_t slot_bytes, uint64_t slots,
                      const struct pir_scheme **scheme, struct pir_shape *shape,
                      struct error *error)
{
    *scheme = pir_scheme_by_id(declared->pir_scheme);
    *shape = (struct pir_shape){.rows = slots, .row_bytes = slot_bytes, .batch = declared->batch};
    if (!*scheme || !(*scheme)->packing)
        return FAIL(error, ERR_INVALID, "the daemon knows no packing for retrieval scheme %u",
                    declared->pir_scheme);
    return check_served_matrix(*scheme, shape, error);
}

uint64_t declared_bytes(const Ismr__Packing *declared, size_t slot_bytes, uint64_t slots)
{
    const struct pir_scheme *scheme;
    struct pir_shape shape;
    struct error ignored;
    return declared && declared_shape(declared, slot_bytes, slots, &scheme, &shape, &ignored) == OK
               ? scheme->packing->bytes(&shape)
               : 0;
}
