/* Each row's count is stored as its distance from the typical count, with the sign in the lowest
 * bit. That number is the sum of some nibbles, of which the last is the first that is not 15. */
#include "client/lib/table/format/bin_index.h"

#include "common/base/bytes.h"

void index_put(struct index_writer *out, uint64_t count, uint64_t typical)
{
    uint64_t value = count >= typical ? 2 * (count - typical) : 2 * (typical - count) - 1;
    for (uint64_t nibble = 15; nibble == 15; value -= nibble, out->nibbles++) {
        nibble = min64(value, 15);
        if (out->data)
            out->data[out->nibbles / 2] |= (uint8_t)(nibble << (out->nibbles % 2 * 4));
    }
}

bool index_decode(const Ismr__Manifest *manifest, uint32_t *ends)
{
    if (manifest->bin_bits > 30)
        return false;
    uint64_t at = 0, bins = (uint64_t)1 << manifest->bin_bits, sum = 0;
    for (uint32_t row = 0; row < manifest->rows; row++) {
        uint64_t value = 0;
        for (unsigned nibble = 15; nibble == 15; value += nibble, at++) {
            if (at / 2 >= manifest->index.len)
                return false;
            nibble = (unsigned)manifest->index.data[at / 2] >> (at % 2 * 4) & 15U;
        }
        uint64_t count = manifest->typical_bins + (value / 2 ^ (0 - value % 2));
        if (count > bins - sum)
            return false;
        sum += count;
        ends[row] = (uint32_t)sum;
    }
    return sum == bins && divide_up(at, 2) == manifest->index.len;
}
