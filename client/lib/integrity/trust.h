/* The rule for daemons that tamper, and the only code that applies it.
 *
 * A daemon can add to a ciphertext. Whether the slot then fails, or counts as noisy, tells it about
 * the noise that was there, and enough such answers give it the key. So nothing that any daemon
 * receives may depend on which slots failed or were noisy, beyond the fact and the moment of the
 * first failure. Hence:
 *
 * - A noisy slot counts as a failed one, and makes its daemon a suspect.
 * - A suspect gets no token. It is read only if no other daemon has the data, and a command that
 *   reads it asks for all that it needs, whatever fails.
 * - What the user does next can still leak a bit, so the commands in which a suspect fails are
 *   counted. After MAX_FAILURES, only a repair reads it.
 * - The S3 gateway's clients retry with nobody watching, so it never reads a suspect.
 * - A repair gives a suspect a whole copy or nothing.
 *
 * A daemon may itself say that a slot is spoilt, in the answer to a plain read. That slot is not
 * decrypted, so what follows tells the daemon nothing, and it stays in good standing. */
#pragma once

#include "client/lib/integrity/seal.h"
#include "client/lib/replication/memory.h"

#define MAX_FAILURES 16

/* What the present command has seen of a store's daemons. It starts as zeros. What outlasts the
 * command is in the record's `distrust`. */
struct trust {
    bool repairing;     /* the command is a repair, and so may read any suspect */
    bool unattended;    /* it is the gateway's, and so may read none */
    uint32_t consulted; /* daemons whose slots it has decrypted */
    uint32_t caught;    /* daemons that have served it a bad or noisy slot */
    uint32_t rotten;    /* daemons that have owned up to a spoilt slot, which makes no suspect */
    uint32_t announced; /* suspects that a notice has named */
    uint32_t rot_announced; /* the rotten that a notice has named */
    bool doubt_counted;     /* the record already counts a failure that could be blamed on nobody */
};

/* Whether the command has had no bad, noisy or spoilt slot from the daemon. */
static inline bool trust_is_sound(const struct trust *trust, unsigned daemon)
{
    return !((trust->caught | trust->rotten) & bit(daemon));
}

/* Notes in the keyring that `daemons` served a slot with this verdict, and tells the owner what to
 * do. There are several daemons if their answers to a private read were combined. */
void trust_report(struct trust *trust, struct memory *memory, uint32_t daemons,
                  enum verdict verdict);

/* Notes in the keyring whether the store has data that no daemon served whole. While it has, a put
 * sends all that it is given, since it cannot be told which data that is. */
void trust_note_loss(struct memory *memory, bool lost);

/* The daemons that have failed too often for this command to read them. */
uint32_t trust_barred(const struct trust *trust, const struct record *record);
/* Those of `usable` that may be read, where `needed` must answer: the ones that are no suspects if
 * they are enough, and otherwise also the suspects that are not barred, each with a notice. */
uint32_t trust_choose(struct trust *trust, const struct memory *memory, uint32_t usable,
                      unsigned needed);
/* Fails, saying what to do, if any of `daemons` is barred. */
MUST_USE status trust_refuse_barred(const struct trust *trust, const struct record *record,
                                    uint32_t daemons, struct error *error);
/* Fails if too many reads that combine daemons' answers have failed, with nobody to blame. */
MUST_USE status trust_allow_combining(const struct trust *trust, const struct record *record,
                                      struct error *error);
/* Fails, saying what to do, unless all of `daemons` may have a token. */
MUST_USE status trust_allow_token(const struct record *record, uint32_t daemons,
                                  struct error *error);

/* Drops all that is held against `daemons`. The caller saves the record. */
void trust_restore(struct record *record, uint32_t daemons);
/* Adds to `record` what `earlier` holds against the same daemons. */
void trust_inherit(struct record *record, const struct record *earlier);
