/* A node is one block: its lowest bit is its flag, and the rest is its seed. */
#include "common/pir/dpf/tree.h"

#include <openssl/evp.h>
#include <sodium.h>

#include "common/base/openssl.h"
#include "common/pir/schemes.h"

typedef uint8_t block __attribute__((vector_size(DPF_BLOCK)));

static const block flag_bit = {1};

enum {
    LEAF_CIPHER = 2,
    /* A key starts with its root, the leaves' correction and each level's correction of seeds. */
    ROOT_AT = 0,
    LEAF_CORRECTION_AT = DPF_BLOCK,
    SEED_CORRECTIONS_AT = 2 * DPF_BLOCK
};

static size_t seed_correction_at(unsigned level)
{
    return SEED_CORRECTIONS_AT + (size_t)level * DPF_BLOCK;
}

/* The corrections of flags come last, at two bits a level. */
static size_t flag_correction_at(unsigned depth, unsigned level)
{
    return seed_correction_at(depth) + level / 4;
}

static unsigned flag_correction_shift(unsigned level, unsigned side)
{
    return 2 * (level % 4) + side;
}

static size_t key_bytes(unsigned depth)
{
    return seed_correction_at(depth) + divide_up(depth, 4);
}

static unsigned depth_for(uint64_t rows)
{
    unsigned depth = 0;
    while ((uint64_t)DPF_LEAF_ROWS << depth < rows)
        depth++;
    return depth;
}

size_t dpf_key_bytes(uint64_t rows)
{
    return key_bytes(depth_for(rows));
}

bool dpf_tree_open(struct dpf_tree *tree, uint64_t rows)
{
    static const char *const keys[] = {"ismr dpf key K_0", "ismr dpf key K_1", "ismr dpf key K_2"};
    *tree = (struct dpf_tree){.depth = depth_for(rows)};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (!(tree->ciphers[i] = openssl_cipher("AES-128-ECB", (const uint8_t *)keys[i], true)))
            return false;
    return true;
}

void dpf_tree_close(struct dpf_tree *tree)
{
    for (size_t i = 0; i < COUNT_OF(tree->ciphers); i++)
        EVP_CIPHER_CTX_free(tree->ciphers[i]);
    *tree = (struct dpf_tree){0};
}

static block load_block(const uint8_t *from)
{
    block value;
    memcpy(&value, from, sizeof value);
    return value;
}

/* `value` if the lowest bit of `bits` is set, and otherwise zeros; without a branch. */
static block if_odd(uint64_t bits, block value)
{
    return value & (uint8_t)equal_mask(bits & 1, 1);
}

/* Encrypts each node's seed, and adds the seed to the result. */
static bool stretch(EVP_CIPHER_CTX *cipher, const block *nodes, size_t count, block *out)
{
    for (size_t n = 0; n < count; n++)
        out[n] = nodes[n] & ~flag_bit;
    int written;
    if (!EVP_EncryptUpdate(cipher, (uint8_t *)out, &written, (const uint8_t *)out,
                           (int)(count * DPF_BLOCK)))
        return false;
    for (size_t n = 0; n < count; n++)
        out[n] ^= nodes[n] & ~flag_bit;
    return true;
}

/* What a flagged node at this level adds to its child on one side. */
static block correction(const uint8_t *key, unsigned depth, unsigned level, unsigned side)
{
    uint64_t flags = key[flag_correction_at(depth, level)];
    return (load_block(key + seed_correction_at(level)) & ~flag_bit) ^
           if_odd(flags >> flag_correction_shift(level, side), flag_bit);
}

/* The two daemons' nodes on the way to the wanted leaf. */
struct path {
    block nodes[2];
    block children[2][2]; /* by side, and then by daemon */
};

/* Writes one level's corrections, and moves to the children on the side that `turn`'s lowest bit
 * names. The corrections make the other children equal, and leave exactly one of these flagged. */
static bool descend(const struct dpf_tree *tree, unsigned level, uint64_t turn, struct path *path,
                    uint8_t *key)
{
    const uint64_t taken[2] = {~turn & 1, turn & 1};
    block off_path = {0}, next[2] = {{0}, {0}};
    for (unsigned side = 0; side < 2; side++) {
        if (!stretch(tree->ciphers[side], path->nodes, 2, path->children[side]))
            return false;
        block difference = path->children[side][0] ^ path->children[side][1];
        off_path ^= if_odd(~taken[side], difference & ~flag_bit);
        key[flag_correction_at(tree->depth, level)] |=
            (uint8_t)(((difference[0] ^ taken[side]) & 1) << flag_correction_shift(level, side));
    }
    memcpy(key + seed_correction_at(level), &off_path, DPF_BLOCK);

    for (unsigned side = 0; side < 2; side++)
        for (unsigned j = 0; j < 2; j++) {
            block added = if_odd(path->nodes[j][0], correction(key, tree->depth, level, side));
            next[j] ^= if_odd(taken[side], path->children[side][j] ^ added);
        }
    memcpy(path->nodes, next, sizeof next);
    sodium_memzero(next, sizeof next);
    return true;
}

static bool generate(const struct dpf_tree *tree, uint64_t wanted, struct path *path,
                     uint8_t *const keys[2])
{
    size_t bytes = key_bytes(tree->depth);
    randombytes_buf(path->nodes, sizeof path->nodes);
    path->nodes[0] &= ~flag_bit;
    path->nodes[1] |= flag_bit;
    for (unsigned j = 0; j < 2; j++) {
        memset(keys[j], 0, bytes);
        memcpy(keys[j] + ROOT_AT, &path->nodes[j], DPF_BLOCK);
    }

    for (unsigned level = 0; level < tree->depth; level++)
        if (!descend(tree, level, wanted / DPF_LEAF_ROWS >> (tree->depth - 1 - level), path,
                     keys[0]))
            return false;

    block *bits = path->children[0];
    if (!stretch(tree->ciphers[LEAF_CIPHER], path->nodes, 2, bits))
        return false;
    for (unsigned x = 0; x < DPF_BLOCK; x++) {
        uint64_t unit = equal_mask(x, wanted / 8 % DPF_BLOCK) & (uint64_t)1 << wanted % 8;
        keys[0][LEAF_CORRECTION_AT + x] = (uint8_t)(bits[0][x] ^ bits[1][x] ^ unit);
    }
    memcpy(keys[1] + LEAF_CORRECTION_AT, keys[0] + LEAF_CORRECTION_AT, bytes - LEAF_CORRECTION_AT);
    return true;
}

bool dpf_tree_generate(const struct dpf_tree *tree, uint64_t wanted, uint8_t *const keys[2])
{
    struct path path;
    bool done = generate(tree, wanted, &path, keys);
    sodium_memzero(&path, sizeof path);
    return done;
}

bool dpf_tree_expand(const struct dpf_tree *tree, const uint8_t *key, uint64_t first, size_t leaves,
                     uint8_t *bits)
{
    /* Each level has a range of `count` nodes above the leaves, and no more nodes than leaves. */
    block nodes[DPF_LEAVES_A_CALL], children[2][DPF_LEAVES_A_CALL];
    size_t count = 1;
    nodes[0] = load_block(key + ROOT_AT);
    for (unsigned level = 0; level < tree->depth; level++) {
        for (unsigned side = 0; side < 2; side++) {
            if (!stretch(tree->ciphers[side], nodes, count, children[side]))
                return false;
            block added = correction(key, tree->depth, level, side);
            for (size_t n = 0; n < count; n++)
                children[side][n] ^= if_odd(nodes[n][0], added);
        }
        unsigned below = tree->depth - 1 - level;
        uint64_t lowest = first >> below, highest = (first + leaves - 1) >> below;
        count = 0;
        for (uint64_t at = lowest; at <= highest; at++)
            nodes[count++] = children[at % 2][at / 2 - lowest / 2];
    }

    if (!stretch(tree->ciphers[LEAF_CIPHER], nodes, count, children[0]))
        return false;
    for (size_t n = 0; n < count; n++)
        children[0][n] ^= if_odd(nodes[n][0], load_block(key + LEAF_CORRECTION_AT));
    memcpy(bits, children[0], count * DPF_BLOCK);
    return true;
}
