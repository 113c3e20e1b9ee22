#include "client/lib/exposure/firewalls.h"

/* Tokens work both ways, so leaked ones join epochs into chains that stand or fall together. A
 * chain in which no key leaked is an insulated region, and its ends are the firewalls. */
status firewalls_find(uint8_t *marks, uint64_t epochs, struct buffer *insulated,
                      struct error *error)
{
    for (ismr_range chain = {1, 1}; chain.first <= epochs; chain.first = ++chain.last) {
        uint8_t leaked = marks[chain.first];
        while (chain.last < epochs && (marks[chain.last + 1] & ISMR_TOKEN_LEAKED))
            leaked |= marks[++chain.last];
        if (!(leaked & (ISMR_KEY_LEAKED | ISMR_ESCROW_OPENED)))
            TRY(buffer_append(insulated, &chain, sizeof chain, error));
        else
            for (uint64_t epoch = chain.first; epoch <= chain.last; epoch++)
                marks[epoch] |= ISMR_EXPOSED;
    }
    return OK;
}
