/* The tokens that a worker has been lent. Each arrives sealed to a key that was made for it alone,
 * and lies nowhere but here. For the event loop alone, except where it says otherwise. */
#pragma once

#include <sys/queue.h>

#include "daemon/storage/storage.h"

struct loan;

/* The caller sets `counters`, and the rest starts as zeros. */
struct loans {
    struct counters *counters;
    _Atomic uint64_t lease_end_ms; /* by lease_clock_ms. No token is used after that */
    LIST_HEAD(, loan) list;
};

/* As clock_ms, but it also runs while the machine sleeps. */
uint64_t lease_clock_ms(void);

/* Makes a loan that awaits its token, and gives the key to seal that to. */
MUST_USE status loans_add(struct loans *loans, uint64_t id, uint8_t key[KEY_BYTES],
                          struct error *error);
/* Gives a converter for the loan's token, which is opened the first time. Any thread may use it,
 * until the loop frees it. Its updates fail once the token is wiped. */
MUST_USE status loans_use(struct loans *loans, uint64_t id, ProtobufCBinaryData sealed_token,
                          size_t slot_bytes, struct converter **converter, struct error *error);
/* Wipes the key and the token of one loan or, if `id` is 0, of all. It waits for any update that is
 * under way. */
void loans_wipe(struct loans *loans, uint64_t id);
