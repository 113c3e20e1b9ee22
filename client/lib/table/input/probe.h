/* What the start of a file looks like under one delimiter. */
#pragma once

#include "client/lib/table/input/fields.h"
#include "client/lib/table/input/header.h"

struct probe {
    char delimiter;

    bool found;          /* a row holds the key's name, and is taken for the header */
    bool rivalled;       /* a row above it could as well be the header */
    struct place header; /* where that header starts */
    size_t values;       /* in the header, with empty ones at its end */
    size_t columns;      /* of those, up to the last that has a name or some data */
    struct place rival;  /* where the row that rivals it starts */

    size_t rows;    /* looked at below the header, or from the start if there is none */
    size_t split;   /* of those, how many have several values */
    size_t broken;  /* how many are ill-formed or too long */
    size_t foreign; /* how many have one value, which holds another usual delimiter */
    size_t fewest;  /* the fewest values that a well-formed one has */
    size_t most;    /* and the most */
    size_t widest;  /* without a header: the values in the likeliest row, or 0 if all are blank */
    struct place likeliest; /* without a header: the row that looks most like one */
};

#define USUAL_DELIMITERS ",;\t|"

/* Reads on from `lines->at`; `lines->keep` must be set. With `fixed`, only the first row may be the
 * header. With a NULL `key`, none is. */
MUST_USE status probe_take(struct probe *probe, struct lines *lines, const struct syntax *syntax,
                           struct key_name *key, bool fixed, struct error *error);
