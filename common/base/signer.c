#include "common/base/signer.h"

#include <sodium.h>

void signer_init(struct signer *signer, const uint8_t seed[32])
{
    crypto_sign_seed_keypair(signer->key, signer->secret, seed);
}

void signer_wipe(struct signer *signer)
{
    sodium_memzero(signer, sizeof *signer);
}
