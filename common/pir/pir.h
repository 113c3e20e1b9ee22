/* Private information retrieval: the paper's (Q, A, R), on a matrix of which a query selects one
 * row. No function here does I/O or keeps state, and no buffer need be aligned. */
#pragma once

#include <stdbool.h>

#include "common/base/error.h"
#include "common/base/limits.h"

enum {
    PIR_SHAMIR = 1,
    PIR_LWE = 2,
    PIR_LDC = 3,
    PIR_RLWE = 4,
    PIR_DPF = 5
};

/* Clients choose shapes whose hint is no larger than this. A daemon's default for --hint-memory
 * must be at least as large. */
#define PIR_MAX_HINT_BYTES (96 * MIB)

#define PIR_MAX_BATCH 64

/* The public facts about a matrix. A daemon knows, and A reads, only the first four fields. */
struct pir_shape {
    uint8_t id[ID_BYTES]; /* the memory's */
    uint64_t rows;
    size_t row_bytes;
    /* Unless 0, the rows are dealt into buckets, and one query fetches up to this many of them.
     * Only for a scheme that has `buckets`. */
    unsigned batch;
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
    unsigned nth;                        /* with a batch: which of the query's rows, from 0 */
    const uint8_t *hint;                 /* the scheme's hint or its preamble, if it has either */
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
    /* The place in a codeword that holds one of the shape's rows as it is. It rises with `row`. */
    uint64_t (*place_of)(const struct pir_shape *shape, uint64_t row);
    /* Encodes the first `bytes` of each of the shape's rows into those of a codeword's rows. */
    void (*encode)(const struct pir_shape *shape, const uint8_t *const *rows,
                   uint8_t *const *codeword, size_t bytes);
    /* Q makes queries for a memory's first codeword. This turns one into a query for another. */
    void (*aim)(const struct pir_shape *shape, uint8_t *query, uint64_t codeword);
    /* Puts the code's parameters in words, for a notice to the publisher. */
    void (*describe)(const struct pir_shape *shape, char *text, size_t size);
};

/* What one part of a packing reads and writes. Part 0 is as large as any. */
struct pir_part {
    size_t first_column, columns; /* of each row; it reads no others */
    struct pir_span {
        size_t offset, bytes;
        size_t count, stride; /* it writes so many such pieces of the packing, this far apart */
    } spans[3];
};

/* What a daemon computes from the whole matrix before it can answer, and keeps for itself: the
 * *packing*. Part of it is extra rows of `row_bytes`, which a scan takes as if they came after the
 * matrix's last. A scan then gives a *sum* for each query, and `finish` makes the answer of that.
 * The packing is the same on every processor, and starts on a cache line. */
struct pir_packing {
    size_t (*bytes)(const struct pir_shape *shape);
    /* The packing is made in parts, in any order and on several threads at once. Together they
     * write every byte. `rows` has all of the shape's rows, and `scratch` starts on a cache line.
     * `make_part` allocates nothing, so it may be cut short. False if it failed. */
    size_t (*parts)(const struct pir_shape *shape);
    struct pir_part (*describe_part)(const struct pir_shape *shape, size_t part);
    size_t (*scratch_bytes)(const struct pir_shape *shape);
    bool (*make_part)(const struct pir_shape *shape, const uint8_t *const *rows, size_t part,
                      uint8_t *packing, void *scratch);

    /* Extra row i is row `shape->rows + i` to `answer`. One call of that may not have rows of both
     * kinds. */
    uint64_t (*extra_rows)(const struct pir_shape *shape);
    const uint8_t *(*extra_row)(const struct pir_shape *shape, const uint8_t *packing, uint64_t i);

    /* Whether a query, which may be hostile, is well-formed. A takes no other. */
    bool (*check_query)(const struct pir_shape *shape, const uint8_t *query);
    size_t (*sum_bytes)(const struct pir_shape *shape);
    /* Writes `answer_bytes`. False if memory ran out. */
    bool (*finish)(const struct pir_shape *shape, const uint8_t *packing, const uint8_t *query,
                   const uint8_t *sum, uint8_t *answer);
    /* The preamble is what all answers have in common. It comes once, before a reply's answers. */
    size_t (*preamble_bytes)(const struct pir_shape *shape);
    void (*preamble)(const struct pir_shape *shape, const uint8_t *packing, uint8_t *preamble);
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
    bool recent;                       /* release 0.1.0 lacks it */
    bool buckets;                      /* a shape may have a `batch` */
    const struct pir_code *code;       /* NULL where daemons store the rows as they are */
    const struct pir_packing *packing; /* NULL where daemons need nothing but the rows */
    /* Unless NULL, the widest row of at most `row_bytes` that suits the scheme well; 0 if none. */
    size_t (*fit_row)(size_t row_bytes);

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
     * R needs for each, which the caller wipes. There are pir_query_count queries: with a batch,
     * each takes the next `batch` of the rows, and the last takes what is left. */
    status (*query)(const struct pir_shape *shape, const uint64_t *wanted, size_t count,
                    uint8_t *const *queries, uint8_t *secrets, struct error *error);

    /* A, for a scheme that scans: adds the share of `rows` in each of `count` answers, which start
     * as zeros and have pir_sum_bytes. Calls may cover the matrix in any order. False if memory ran
     * out. */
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
     * it may be called again with more answers. With a batch, ERR_NOT_FOUND if Q found no bucket
     * for the row, which depends on the query's rows and so must stay hidden from daemons. */
    status (*reconstruct)(const struct pir_shape *shape, struct pir_decoding *decoding,
                          struct error *error);
};

extern const struct pir_scheme pir_shamir, pir_lwe, pir_ldc, pir_rlwe, pir_dpf;

/* These return NULL for an unknown scheme. */
const struct pir_scheme *pir_scheme_by_id(uint32_t id);
const struct pir_scheme *pir_scheme_by_name(const char *name);
/* The scheme to use on this many daemons when the user names none. */
const struct pir_scheme *pir_scheme_default(unsigned servers);
/* A single-server scheme that needs no hint. */
const struct pir_scheme *pir_scheme_hintless(void);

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

/* How many queries fetch that many rows. */
static inline size_t pir_query_count(const struct pir_shape *shape, size_t rows)
{
    return divide_up(rows, max64(shape->batch, 1));
}

/* The size of what `answer` adds to. Without a packing, that is the answer itself. */
static inline size_t pir_sum_bytes(const struct pir_scheme *scheme, const struct pir_shape *shape)
{
    return scheme->packing ? scheme->packing->sum_bytes(shape) : scheme->answer_bytes(shape);
}

/* 0 for a scheme that has no packing. */
static inline size_t pir_preamble_bytes(const struct pir_scheme *scheme,
                                        const struct pir_shape *shape)
{
    return scheme->packing ? scheme->packing->preamble_bytes(shape) : 0;
}

/* The bytes of one query and its answer, without any preamble. */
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
