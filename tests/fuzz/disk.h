/* The control byte of a piece for the target `disk`: one of these, plus DAMAGES times the number of
 * a file. The piece starts with a LEB128 number, which says where. */
#pragma once

enum {
    OVERWRITE,
    TRUNCATE,
    REMOVE,
    ALTER_VALUE,
    DAMAGES,
    WITH_PACKING = 64, /* these two are for the first piece */
    OF_FORMAT_1 = 128
};
