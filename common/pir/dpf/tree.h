/* A distributed point function, by the tree of Boyle, Gilboa and Ishai. Each of two keys expands to
 * one bit for every row, and the two expansions differ at one row alone. docs/schemes/dpf.md has
 * the format of a key. */
#pragma once

#include <openssl/types.h>

#include "common/base/bytes.h"

#define DPF_MAX_ROWS ((uint64_t)1 << 32)

enum {
    DPF_BLOCK = 16, /* the bytes of a node, and of a leaf's bits */
    DPF_LEAF_ROWS = 8 * DPF_BLOCK,
    DPF_LEAVES_A_CALL = 64
};

/* What making and expanding the keys for one number of rows needs. It serves one thread. */
struct dpf_tree {
    unsigned depth;
    EVP_CIPHER_CTX *ciphers[3]; /* for the two children, and for a leaf's bits */
};

size_t dpf_key_bytes(uint64_t rows);

/* These three return false if memory ran out. Close the tree even if opening it failed. */
bool dpf_tree_open(struct dpf_tree *tree, uint64_t rows);
/* Writes a fresh pair of keys. No branch or address depends on them, or on `wanted`. */
bool dpf_tree_generate(const struct dpf_tree *tree, uint64_t wanted, uint8_t *const keys[2]);
/* Writes the bits of 1 to DPF_LEAVES_A_CALL leaves from `first` on, and computes only the nodes
 * above those. Any bytes are a key. */
bool dpf_tree_expand(const struct dpf_tree *tree, const uint8_t *key, uint64_t first, size_t leaves,
                     uint8_t *bits);
void dpf_tree_close(struct dpf_tree *tree);
