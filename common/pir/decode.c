/* Chooses among the polynomials that the answers allow, and says who is proven to have lied.
 *
 * Disagreeing with the polynomial that gave the authentic row proves nothing. Replicas with the
 * same damage in some other row lie on a polynomial of their own, with the right row at zero, and
 * they may be the majority or answer first. So a daemon is blamed only if no quorum that includes
 * it could be the honest one: each such quorum has answered, and gives a row that is refused. */
#include "common/pir/decode.h"

#include <sodium.h>

#include "common/base/buffer.h"
#include "common/base/scope.h"
#include "common/pir/reed_solomon.h"

struct search {
    struct rs_word word;
    struct pir_decoding *decoding;
    /* Distinct polynomials, each as the set of answers on it, the largest first. */
    uint32_t *candidates;
    size_t count;
    bool complete; /* whether every quorum of answers was tried */
};

static void search_free(struct search *search)
{
    free(search->candidates);
}

static uint64_t count_subsets(unsigned of, unsigned size)
{
    uint64_t count = 1;
    for (unsigned i = 0; i < size; i++)
        count = count * (of - i) / (i + 1);
    return count;
}

/* The next larger number with as many bits set. */
static uint64_t next_subset(uint64_t bits)
{
    uint64_t carried = bits + (bits & (0 - bits));
    return carried | (bits ^ carried) >> (2 + __builtin_ctzll(bits));
}

static uint64_t random_subset(unsigned of, unsigned size)
{
    uint8_t coins[2 * MAX_SERVERS];
    uint64_t bits = 0;
    randombytes_buf(coins, sizeof coins);
    for (size_t i = 0; i < of; i++)
        if ((coins[2 * i] * 256U + coins[2 * i + 1]) % (of - i) < size) {
            bits |= (uint64_t)1 << i;
            size--;
        }
    return bits;
}

/* The members of `set` whose ranks in it are in `bits`. */
static uint32_t pick(uint32_t set, uint64_t bits)
{
    uint32_t picked = 0;
    for (; set; set &= set - 1, bits >>= 1)
        picked |= bits & 1 ? set & (0 - set) : 0;
    return picked;
}

static int larger_first(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;
    if (set_size(a) != set_size(b))
        return set_size(a) > set_size(b) ? -1 : 1;
    return (a > b) - (a < b);
}

static status list_candidates(struct search *search, struct error *error)
{
    const struct rs_word *word = &search->word;
    if (search->candidates)
        return OK;
    unsigned received = set_size(word->present);
    uint64_t subsets = count_subsets(received, word->dimension);
    search->complete = subsets <= DECODE_BUDGET;
    subsets = min64(subsets, DECODE_BUDGET);
    uint32_t *found = search->candidates = calloc(subsets + 1, sizeof *found);
    if (!found)
        return FAIL_MEMORY(error);

    size_t count = 0;
    if (word->checked)
        found[count++] = rs_agreement(word, word->checked);
    /* Past the budget the subsets are random, so that liars cannot defeat the search by the
     * positions that they hold. */
    uint64_t bits = ((uint64_t)1 << word->dimension) - 1;
    for (uint64_t n = 0; n < subsets; n++, bits = next_subset(bits)) {
        uint64_t ranks = search->complete ? bits : random_subset(received, word->dimension);
        found[count++] = rs_agreement(word, pick(word->present, ranks));
    }
    qsort(found, count, sizeof *found, larger_first);
    for (size_t n = 0; n < count; n++)
        if (n == 0 || found[n] != found[n - 1])
            found[search->count++] = found[n];
    return OK;
}

static bool accepted(const struct search *search, uint32_t candidate, uint8_t *row)
{
    const struct pir_decoding *decoding = search->decoding;
    rs_value(&search->word, candidate, row);
    return !decoding->accept || decoding->accept(decoding->context, row);
}

/* Finds a polynomial whose row is accepted. Writes that row, and sets `*chosen` to the answers on
 * the polynomial, or to 0 if there is none. */
static status choose(struct search *search, uint32_t *chosen, struct error *error)
{
    const struct rs_word *word = &search->word;
    uint8_t *row = search->decoding->row;
    uint32_t nearest = *chosen = word->rank == 0 ? word->present : rs_unique(word);
    if (nearest && accepted(search, nearest, row))
        return OK;
    *chosen = 0;
    if (word->rank == 0)
        return OK;

    TRY(list_candidates(search, error));
    const uint32_t *candidates = search->candidates;
    /* Without `accept` to authenticate a row, a tie between different rows gives no result. */
    for (size_t n = 1; !search->decoding->accept && n < search->count; n++)
        if (set_size(candidates[n]) == set_size(candidates[0]) &&
            !rs_same_value(word, candidates[n], candidates[0]))
            return OK;
    for (size_t n = 0; n < search->count && !*chosen; n++)
        if (!(nearest && rs_same_value(word, candidates[n], nearest)) &&
            accepted(search, candidates[n], row))
            *chosen = candidates[n];
    return OK;
}

/* Whether enough daemons have answered to blame any. One that has not answered could form an honest
 * quorum with a seeming liar. If no more answers will come, blame only when so many have answered
 * that, for there to be no honest quorum among them, most daemons would have to lie. */
static bool heard_enough(const struct search *search, unsigned servers)
{
    unsigned received = set_size(search->word.present), quorum = search->word.dimension;
    if (received == servers || quorum == 1)
        return true;
    return search->decoding->final && 2 * (received - (quorum - 1)) > servers;
}

static status blame(struct search *search, uint32_t chosen, unsigned servers, struct error *error)
{
    const struct rs_word *word = &search->word;
    struct pir_decoding *decoding = search->decoding;
    uint32_t suspects = word->present & ~chosen;
    decoding->disputed = suspects != 0;
    if (!suspects || !decoding->accept || !heard_enough(search, servers))
        return OK;
    /* One wrong answer has no other to cancel against, so every quorum with it gives another row.
     */
    if (decoding->exact && set_size(suspects) == 1) {
        decoding->liars = suspects;
        return OK;
    }

    TRY(list_candidates(search, error));
    if (!search->complete)
        return OK;
    SCOPED(buffer_free) struct buffer other = {0};
    if (!decoding->exact)
        TRY(buffer_resize(&other, word->bytes, error));
    for (size_t n = 0; n < search->count; n++) {
        uint32_t candidate = search->candidates[n];
        if ((candidate & suspects) &&
            (rs_same_value(word, candidate, chosen) ||
             (!decoding->exact && accepted(search, candidate, other.data))))
            suspects &= ~candidate;
    }
    decoding->liars = suspects;
    return OK;
}

static status decode(struct search *search, unsigned servers, struct error *error)
{
    unsigned received = set_size(search->word.present), quorum = search->word.dimension;
    if (received < quorum)
        return FAIL(error, ERR_UNAVAILABLE, "%u of %u daemons answered, and %u must", received,
                    servers, quorum);
    rs_sketch(&search->word);
    uint32_t chosen;
    TRY(choose(search, &chosen, error));
    if (chosen)
        return blame(search, chosen, servers, error);
    if (search->candidates && !search->complete)
        return FAIL(error, ERR_CORRUPT,
                    "too many of the %u answers are wrong: %d sets of %u gave no authentic row",
                    received, DECODE_BUDGET, quorum);
    return FAIL(error, ERR_CORRUPT, "the %u answers give no authentic row; %u must be right",
                received, quorum);
}

status decode_answers(const struct pir_shape *shape, const uint8_t *points, unsigned quorum,
                      struct pir_decoding *decoding, struct error *error)
{
    SCOPED(search_free)
    struct search search = {.decoding = decoding,
                            .word = {.points = points,
                                     .rows = decoding->answers,
                                     .bytes = shape->row_bytes,
                                     .dimension = quorum}};
    for (unsigned j = 0; j < shape->servers; j++)
        search.word.present |= (uint32_t)(decoding->answers[j] != NULL) << j;
    decoding->liars = 0;
    decoding->disputed = false;
    status result = decode(&search, shape->servers - set_size(decoding->shunned), error);
    if (result != OK)
        sodium_memzero(decoding->row, shape->row_bytes);
    return result;
}
