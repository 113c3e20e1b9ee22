/* The operations that read one object. */
#pragma once

#include "client/gateway/operations/exchange.h"

/* The first answers a HEAD too. */
operation_step get_object, get_object_attributes;

/* Reads the parameter partNumber, which is 0 if it is absent. */
MUST_USE status take_part_number(const struct exchange *exchange, uint32_t *number,
                                 struct error *error);
