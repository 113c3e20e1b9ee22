/* SHA-256, with the processor's instructions for it where there are any. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define SHA256_BYTES 32

void sha256(uint8_t hash[SHA256_BYTES], const void *data, size_t size);
