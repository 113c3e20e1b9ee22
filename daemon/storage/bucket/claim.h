/* Lets one directory at a time use a prefix, with no conditional write.
 *
 * A daemon *renews* its claim at the start, before it acknowledges that a change is prepared, and
 * before it deletes anything. It notes the next count in DIR/claim, writes an empty object
 *
 *     claims/KEY-COUNT-RUN          RUN is random for each process
 *
 * and lists claims/. It has won unless it finds a *rival*: a claim that this directory did not
 * write, with a higher count than the last that it won. Of two who renew at once, at least one sees
 * the other, and withdraws.
 *
 * A copy of the directory has the same key, but knows only the claims up to the moment when it was
 * made. So it is refused if the original has since stored or deleted anything. Otherwise it lacks
 * nothing, and takes over; the original then finds a rival at its next renewal. */
#pragma once

#include "common/base/limits.h"
#include "daemon/storage/bucket/claim_record.h"
#include "daemon/storage/bucket/objects.h"

struct claim {
    struct bucket *bucket;
    struct reserve *reserve;
    const char *directory;
    uint8_t key[KEY_BYTES];
    uint64_t run;
    bool is_held; /* claim_open has succeeded */

    pthread_mutex_t lock; /* guards the next three */
    pthread_cond_t freed;
    bool busy;
    uint64_t begun, won; /* the renewals that have begun, and the latest of them to succeed */

    /* The thread that has set `busy` uses these. */
    struct claim_record record;
    bool in_doubt; /* the last renewal failed */
};

/* Takes the prefix for the daemon of this key. With `has_data`, the directory keeps its segments
 * there, and the claim that it last won must be there too. It borrows its arguments. */
MUST_USE status claim_open(struct claim *claim, struct bucket *bucket, const char *directory,
                           struct reserve *reserve, const uint8_t key[KEY_BYTES], bool has_data,
                           struct error *error);
/* Once this succeeds, no copy of the directory that was made before the call can start, and none
 * had started before the call. Any thread may call this and the next. */
MUST_USE status claim_renew(struct claim *claim, struct error *error);
/* Fails if there is a rival, or if the claim is gone. It writes nothing. */
MUST_USE status claim_check(struct claim *claim, struct error *error);
/* Leaves the prefix to anyone, and removes DIR/claim. */
MUST_USE status claim_give_up(struct claim *claim, struct error *error);

/* Gives the key in the highest claim. ERR_NOT_FOUND if there is none. */
MUST_USE status claim_find_holder(struct bucket *bucket, uint8_t key[KEY_BYTES],
                                  struct error *error);
