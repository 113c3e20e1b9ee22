/* The subfields GF(2), GF(4) and GF(16) of GF(2^8). Each lies within the next, and is named by the
 * bits that an element takes: 1, 2 or 4, or 8 for the whole field. As it happens, that many of an
 * element's lowest bits tell it from the others of its subfield. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The element of GF(4) or GF(16) whose coefficients, as a polynomial in a root of x^2 + x + 1 or of
 * x^4 + x + 1, are the bits of `digit`. Not for a secret digit. */
uint8_t subfield_element(unsigned bits, unsigned digit);

/* `bits` elements, such that each element of the subfield is the sum of those that its lowest bits
 * select. */
const uint8_t *subfield_basis(unsigned bits);

/* The smallest field that holds all these elements. Its time depends on them. */
unsigned subfield_of(const uint8_t *elements, size_t count);
/* Replaces each byte by the subfield's element with the same lowest bits, so that uniform bytes
 * become uniform elements. No branch or address depends on them. */
void subfield_project(unsigned bits, uint8_t *bytes, size_t count);
