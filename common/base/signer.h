/* The Ed25519 key pair with which an owner signs a table. A record keeps only its seed. */
#pragma once

#include "common/base/limits.h"

struct signer {
    uint8_t secret[64], key[KEY_BYTES];
};

void signer_init(struct signer *signer, const uint8_t seed[32]);
void signer_wipe(struct signer *signer);
