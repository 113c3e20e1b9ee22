/* The paper's pir_cli and mult_pir_cli: fetches rows of a memory without revealing which. */
#pragma once

#include "client/lib/retrieval/pir_fetch.h"

/* Queries go in requests that share a pass, with bounded memory for any `count`. What a daemon sees
 * depends on the shape and `count` alone. Returns as soon as enough good answers are in. Liars and
 * daemons that failed are named in notices. ERR_UNAVAILABLE for too few answers; ERR_CORRUPT if
 * there are enough but they yield no authentic row. Under a single-server scheme, each daemon
 * asked gets the same query. */
MUST_USE status pir_fetch(struct pir_fetch *fetch, struct error *error);
