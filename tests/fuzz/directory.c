/* A store's directory, as if its pages had passed authentication. */
#include "client/lib/directory/format1.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/parsers.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    SCOPED(directory_free) struct directory directory = {.tree.capacity = PAGE_CAPACITY};
    struct buffer image = {.data = (uint8_t *)data, .size = size};
    ignore(format1_open(&directory, &image, (struct store_shape){DIRECTORY_SLOTS, 0, 1}, &error));
    return 0;
}
