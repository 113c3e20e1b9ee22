/* The scan of `shamir` and `dpf`: each answer is a sum of the rows, weighted in GF(2^8). */
#pragma once

#include "common/pir/gf256.h"

/* Computes the product. For each output it multiplies or uses XORs alone, whichever suits the
 * processor and the subfields that the factors lie in. Branches and addresses may depend on the
 * factors and on the rows, and a row whose factors are all 0 may go unread. */
void weighted_sum(const struct gf256_product *product);
