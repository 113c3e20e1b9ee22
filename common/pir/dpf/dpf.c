#include "common/pir/pir.h"

static status check(const struct pir_shape *shape, struct error *error)
{
    (void)shape;
    return FAIL(error, ERR_INVALID, "dpf is not built yet");
}

const struct pir_scheme pir_dpf = {
    .id = PIR_DPF, .name = "dpf", .recent = true, .single_server = false, .check_matrix = check, .check = check};
