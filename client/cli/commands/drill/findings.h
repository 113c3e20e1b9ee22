/* Prints what the moves of a drill find. Each is a callback for ismr_drill. */
#pragma once

#include <stdbool.h>

#include "client/lib/ismr.h"

/* The context of those callbacks. */
struct findings {
    bool json;
    ismr_drill_action action;
    size_t count;
    const char *url; /* the daemon last named as a heading; compared, never dereferenced */
};

ismr_finding_fn print_roles;   /* a daemon's state, and whether it colludes or lies */
ismr_finding_fn print_leak;    /* a leaked ciphertext */
ismr_finding_fn print_theft;   /* that a key or a token has leaked */
ismr_finding_fn print_attempt; /* whether the leaked keys open a slot */
ismr_finding_fn print_served;  /* a request that a colluding daemon saw */
