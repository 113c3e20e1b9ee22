#include "client/lib/exposure/escrows.h"

#include <stdbool.h>

/* An escrow holds the key of one epoch and no token, so it opens that epoch alone. */
void escrows_open(uint8_t *marks, const ismr_recovery_leak *recovery)
{
    for (uint64_t epoch = recovery->covered.first; epoch <= recovery->covered.last; epoch++) {
        /* Daemons give the recovery key's holder both the escrow and the slots. */
        if (epoch >= recovery->live.first && epoch <= recovery->live.last)
            marks[epoch] |= ISMR_DATA_LEAKED;
        /* A token travels, and is stored, with the escrow of the key that it leads to. The rotation
         * into the first covered epoch was over before the recovery key was set. */
        bool with_token = (marks[epoch] & ISMR_TOKEN_LEAKED) && epoch > recovery->covered.first;
        if (with_token || (marks[epoch] & ISMR_DATA_LEAKED))
            marks[epoch] |= ISMR_ESCROW_OPENED;
    }
}
