/* Private information retrieval: the paper's (Q, A, R), on a matrix of which a query selects one
 * row. No function here does I/O or keeps state, and no buffer need be aligned. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/limits.h"

enum {
    PIR_SHAMIR = 1,
    PIR_LWE = 2,
    PIR_LDC = 3
};

/* Clients choose shapes whose hint is no larger than this. A daemon's default for --hint-memory
 * must be at least as large. */
#define PIR_MAX_HINT_BYTES (96 * MIB)

/* The public facts about a matrix. A daemon knows, and A reads, only the first three fields. */
struct pir_shape {
    uint8_t id[ID_BYTES]; /* the memory's */
    uint64_t rows;
    size_t row_bytes;
    unsigned servers, collude; /* the paper's k and t */
    struct {
        unsigned field_bits, degree, variables;
    } code; /* for a scheme that has a `struct pir_code` */
};

/* Consecutive rows of the matrix, each wherever it lies. */
struct pir_rows {
    const uint8_t *const *row;
    uint64_t first;
    size_t count;
};

/* One query's answers, and what R made of them. */
struct pir_decoding {
    const uint8_t *secret;               /* from Q */
    const uint8_t *hint;                 /* where the scheme has one */
    const uint8_t *answers[MAX_SERVERS]; /* NULL for a daemon that gave none */
    /* Whether a candidate is the authentic row. NULL takes the first that decoding yields. */
    bool (*accept)(void *context, const uint8_t *row);
    void *context;
    uint8_t *row;   /* receives row_bytes */
    uint32_t liars; /* receives a bit for each daemon whose answer is shown to be wrong */
    /* Set this if `accept` passes one row and no other, as a signature on every byte does. Without
     * it, showing an answer wrong takes further calls of `accept`, after the one that passed. */
    bool exact;
    /* Receives whether some answer disagrees with those that gave the row. Who is wrong can be
     * shown only with `accept`, and once every daemon's answer is in or `final` is set. */
    bool disputed;
    /* Set this if the daemons without an answer have failed, and are not merely slow. Blame then
     * may go on without them, but a majority that lies in concert could frame an honest daemon. */
    bool final;
    /* Daemons that were not asked, because they are known to be dishonest. Blame does not wait for
     * them, and takes it that a quorum of the others is honest. */
    uint32_t shunned;
};

/* The code of a scheme whose daemons store codewords, and not the rows themselves. A shape's `rows`
 * is then the number of rows that one codeword encodes, and a memory holds many codewords end to
 * end. Such a scheme answers with `locate`, and serves tables but not stores. */
struct pir_code {
    /* How many stored rows one codeword takes. */
    uint64_t (*codeword_rows)(const struct pir_shape *shape);
    /* The largest `row_bytes` to choose. It reads only what `prepare` has set. */
    size_t (*widest_row)(const struct pir_shape *shape);
    /* Encodes the first `bytes` of each of the shape's rows into those of a codeword's rows. */
    void (*encode)(const struct pir_shape *shape, const uint8_t *const *rows,
                   uint8_t *const *codeword, size_t bytes);
    /* Q makes queries for a memory's first codeword. This turns one into a query for another. */
    void (*aim)(const struct pir_shape *shape, uint8_t *query, uint64_t codeword);
    /* Puts the code's parameters in words, for a notice to the publisher. */
    void (*describe)(const struct pir_shape *shape, char *text, size_t size);
};

/* Clients pick a shape by trying many: `check` says which will do, and the sizes of a query, an
 * answer and the hint say what each costs. */
struct pir_scheme {
    uint32_t id; /* on the wire and on disk */
    const char *name;
    /* Whether a query stays private even if all daemons collude. Q then runs for one server, every
     * replica gets that query, and each answer is decoded alone. Any other scheme needs at least
     * two daemons and a threshold of at least 1. */
    bool single_server;
    const struct pir_code *code; /* NULL where daemons store the rows as they are */

    /* Runs before any shape is tried, on one that has only `servers` and `collude`, for `bytes` of
     * data. ERR_INVALID, with advice, if the scheme cannot serve those. A scheme with a code sets
     * the shape's `code` and `rows` here; any other may leave this NULL. A publisher also calls it
     * with 1 byte, before reading its input. For a store's private read, a single-server scheme is
     * given one server. */
    status (*prepare)(struct pir_shape *shape, uint64_t bytes, struct error *error);

    /* ERR_INVALID, with the reason, unless A can serve this shape. `check` also looks at the fields
     * that only clients know. The functions below take only shapes that have passed, except that
     * `quorum` may be asked about a higher threshold. */
    status (*check_matrix)(const struct pir_shape *shape, struct error *error);
    status (*check)(const struct pir_shape *shape, struct error *error);
    size_t (*query_bytes)(const struct pir_shape *shape);
    size_t (*answer_bytes)(const struct pir_shape *shape);
    size_t (*secret_bytes)(const struct pir_shape *shape);
    /* The fewest answers from which R can succeed. */
    unsigned (*quorum)(const struct pir_shape *shape);

    /* Q, for `count` rows. `queries[j]` receives daemon j's queries end to end, and `secrets` what
     * R needs for each, which the caller wipes. */
    status (*query)(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                    uint8_t *const *queries, uint8_t *secrets, struct error *error);

    /* A, for a scheme that scans: adds the share of `rows` in each of `count` answers, which start
     * as zeros. Calls may cover the matrix in any order. False if memory ran out. */
    bool (*answer)(const struct pir_shape *shape, const struct pir_rows *rows,
                   const uint8_t *const *queries, uint8_t *const *answers, size_t count);
    /* Adds one partial answer, or partial hint, to another. */
    void (*merge)(uint8_t *sum, const uint8_t *part, size_t bytes);
    /* A, for a scheme that does not scan (`answer` is NULL): the stored row that is the answer.
     * The caller checks that it exists. */
    uint64_t (*locate)(const uint8_t *query);

    /* Both are NULL where clients need no hint; only a single-server scheme may have one. Like
     * `answer`, `hint` adds the share of `rows` to a sum that starts as zeros. */
    size_t (*hint_bytes)(const struct pir_shape *shape);
    bool (*hint)(const struct pir_shape *shape, const struct pir_rows *rows, uint8_t *hint);

    /* R. ERR_UNAVAILABLE for too few answers, ERR_CORRUPT if no candidate is accepted; either way
     * it may be called again with more answers. */
    status (*reconstruct)(const struct pir_shape *shape, struct pir_decoding *decoding,
                          struct error *error);
};

extern const struct pir_scheme pir_shamir, pir_lwe, pir_ldc;

/* These return NULL for an unknown scheme. */
const struct pir_scheme *pir_scheme_by_id(uint32_t id);
const struct pir_scheme *pir_scheme_by_name(const char *name);
/* The scheme to use on this many daemons when the user names none. */
const struct pir_scheme *pir_scheme_default(unsigned servers);

#define PIR_NAMES_BYTES 128
/* Lists the schemes for a message, as in "a, b or c", and returns `text`. With `uncoded`, it leaves
 * out those that have a code. */
const char *pir_scheme_names(char text[PIR_NAMES_BYTES], bool uncoded);

/* Whether this many daemons are enough for the scheme to hide anything. */
static inline bool pir_can_hide(const struct pir_scheme *scheme, unsigned servers)
{
    return scheme->single_server || servers >= 2;
}

/* Calls the scheme's `prepare`, if it has one. */
MUST_USE static inline status pir_prepare(const struct pir_scheme *scheme, struct pir_shape *shape,
                                          uint64_t bytes, struct error *error)
{
    return scheme->prepare ? scheme->prepare(shape, bytes, error) : OK;
}

/* The bytes of one query and its answer. */
static inline size_t pir_exchange_bytes(const struct pir_scheme *scheme,
                                        const struct pir_shape *shape)
{
    return scheme->query_bytes(shape) + scheme->answer_bytes(shape);
}

/* 0 for a scheme that has no hint. */
static inline size_t pir_hint_bytes(const struct pir_scheme *scheme, const struct pir_shape *shape)
{
    return scheme->hint_bytes ? scheme->hint_bytes(shape) : 0;
}
