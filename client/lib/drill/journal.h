/* The paper's event history: what drills have leaked of one memory. Whoever saves it holds the
 * memory's exclusive lock. */
#pragma once

#include "client/lib/home/keyring.h"
#include "proto/drill.pb-c.h"

/* Sets `*journal`, for message_free. That of a memory that was never drilled is empty. */
MUST_USE status journal_load(Ismr__DrillJournal **journal, struct home *home,
                             const struct record *record, struct error *error);
/* Durably saves `journal` and, unless it is NULL, one more event. */
MUST_USE status journal_save(const Ismr__DrillJournal *journal, Ismr__DrillEvent *event,
                             struct home *home, const struct record *record, struct error *error);
