/* The characters of Unicode 13.0. utf8proc does not say in which version one was assigned. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Whether the code point's Age is 13.0 or less. Private use and noncharacters count. */
bool unicode_13_has(uint32_t character);
