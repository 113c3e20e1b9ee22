#include "common/pir/pir.h"

static status check(const struct pir_shape *shape, struct error *error)
{
    (void)shape;
    return FAIL(error, ERR_INVALID, "rlwe is not built yet");
}

const struct pir_scheme pir_rlwe = {
    .id = PIR_RLWE, .name = "rlwe", .recent = true, .single_server = true, .check_matrix = check, .check = check};
