/* The directory's top page, which also says which slots are in use, and the root that the record
 * keeps: the reference to that page. */
#pragma once

#include "client/lib/directory/directory.h"

/* Opens an empty directory of a store of `slots` slots, by loading the top page alone. */
MUST_USE status head_load(struct directory *directory, const struct buffer *root, uint64_t slots,
                          struct error *error);
/* Applies the gathered changes, and appends the new root to `root`. The
 * directory is afterwards fit only to be freed. */
MUST_USE status head_save(struct directory *directory, const struct page_writer *writer,
                          struct buffer *root, struct error *error);
