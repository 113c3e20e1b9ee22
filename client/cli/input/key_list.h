/* The keys of a lookup: those on the command line, and then the lines of the file of --keys. They
 * may be secret, so no copy is left behind. */
#pragma once

#include "client/lib/ismr.h"
#include "common/base/buffer.h"

/* All zeros is empty. */
struct key_list {
    const char **keys;
    size_t count;
    struct buffer text; /* backs the file's keys */
};

/* Borrows the `count` keys that are `given`. `path` may be "-", or NULL for no file. Blank lines
 * are skipped, and a file with no key is refused. If it fails, it has complained. */
ismr_result key_list_read(struct key_list *list, const char *const *given, size_t count,
                          const char *path);
/* Whether a key looks like a spreadsheet's cell with its quotes or its delimiter still on. */
bool key_looks_like_csv(ismr_text key);
void key_list_free(struct key_list *list);
