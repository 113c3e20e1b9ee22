/* Each row's count is stored as its distance from the typical count, with the sign in the lowest
 * bit. Under code 0, that number is the sum of some nibbles, of which the last is the first that is
 * not 15. Under code k, it is its k low bits, and then the rest as that many zeros and a one. */
#include "client/lib/table/format/bin_index.h"

#include "common/base/bytes.h"

static void put_bits(uint8_t *data, uint64_t at, uint64_t value)
{
    for (; value > 0; value >>= 1, at++)
        data[at / 8] |= (uint8_t)((value & 1) << (at % 8));
}

static void put_value(uint8_t *data, uint64_t at, unsigned code, uint64_t value)
{
    if (code > 0) {
        put_bits(data, at, value % (1U << code));
        put_bits(data, at + code + (value >> code), 1);
        return;
    }
    for (; value >= 15; value -= 15, at += 4)
        put_bits(data, at, 15);
    put_bits(data, at, value);
}

void index_put(struct index_writer *out, uint64_t count, uint64_t typical)
{
    uint64_t value = count >= typical ? 2 * (count - typical) : 2 * (typical - count) - 1;
    if (out->data)
        put_value(out->data, out->bits[out->code], out->code, value);
    out->bits[0] += 4 * (value / 15 + 1);
    for (unsigned code = 1; code < INDEX_CODES; code++)
        out->bits[code] += code + (value >> code) + 1;
}

struct bit_reader {
    ProtobufCBinaryData bytes;
    uint64_t at;
};

/* The next 9 bits or more, with zeros past the end. */
static unsigned peek(const struct bit_reader *in)
{
    size_t byte = in->at / 8;
    unsigned low = byte < in->bytes.len ? in->bytes.data[byte] : 0;
    unsigned high = byte + 1 < in->bytes.len ? in->bytes.data[byte + 1] : 0;
    return (low | high << 8) >> (in->at % 8);
}

static uint64_t take_value(struct bit_reader *in, unsigned code)
{
    uint64_t value = 0;
    if (code == 0) {
        for (unsigned nibble = 15; nibble == 15; value += nibble, in->at += 4)
            nibble = peek(in) & 15;
        return value;
    }
    value = peek(in) % (1U << code);
    in->at += code;
    for (unsigned zeros = 8; zeros == 8 && in->at <= 8 * in->bytes.len; in->at += zeros) {
        zeros = (unsigned)__builtin_ctz(peek(in) | 0x100);
        value += zeros << code;
    }
    in->at++;
    return value;
}

bool index_decode(const Ismr__Manifest *manifest, uint32_t *ends)
{
    if (manifest->bin_bits > 30 || manifest->index_code >= INDEX_CODES)
        return false;
    struct bit_reader in = {manifest->index, 0};
    uint64_t bins = (uint64_t)1 << manifest->bin_bits, sum = 0;
    for (uint32_t row = 0; row < manifest->rows; row++) {
        uint64_t value = take_value(&in, manifest->index_code);
        uint64_t count = manifest->typical_bins + (value / 2 ^ (0 - value % 2));
        if (count > bins - sum)
            return false;
        sum += count;
        ends[row] = (uint32_t)sum;
    }
    return sum == bins && divide_up(in.at, 8) == manifest->index.len;
}
