#include "daemon/retrieval/builder.h"

status builder_divide(struct builder *builder, struct activity *activity, bool *done,
                      struct error *error)
{
    struct division_order order = {builder->memory->registry, &builder->view, &builder->matrix,
                                   .packed = &builder->packed};
    if (builder->matrix.scheme->packing) {
        order.packing = builder_data(builder);
    } else {
        order.sums = &builder->heap;
        order.count = 1;
    }
    status result = builder->division ? OK : division_open(&builder->division, &order, error);
    if (result == OK)
        result = division_advance(builder->division, activity, done, error);
    if (result != OK || *done)
        division_close(&builder->division);
    return result;
}
