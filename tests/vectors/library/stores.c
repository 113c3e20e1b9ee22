#include "tests/vectors/library/stores.h"

#include "client/lib/integrity/extent.h"
#include "client/lib/integrity/seal.h"
#include "common/base/scope.h"

static status seal(const json_t *in, json_t *out, struct error *error)
{
    struct buffer plain = get_bytes(in, "plaintext");
    struct seal *checker;
    TRY(seal_open(&checker, get_exactly(in, "mac_key", 32), get_exactly(in, "id", ID_BYTES),
                  plain.size, error));
    status result = seal_check(checker, plain.data, get_number(in, "slot"), error);
    seal_close(checker);
    TRY(result);
    put_number(out, "stamp", seal_stamp(plain.data));
    put_bytes(out, "data", plain.data + SEAL_HEADER_BYTES, seal_length(plain.data));
    return OK;
}

static status extent(const json_t *in, json_t *out, struct error *error)
{
    (void)error;
    struct part_hashes parts = {0};
    uint8_t hash[SHA256_BYTES];
    for (size_t i = 0; i < get_count(in, "parts"); i++) {
        struct buffer part = get_item(in, "parts", i);
        sha256(hash, part.data, part.size);
        part_hashes_add(&parts, hash);
    }
    part_hashes_join(&parts, hash);
    put_number(out, "group_slots", group_slots(get_number(in, "capacity")));
    put_bytes(out, "hash", hash, sizeof hash);
    return OK;
}

const struct section store_sections[] = {
    {"seal", seal},
    {"extent", extent},
    {0},
};
