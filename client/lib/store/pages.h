/* Keeps a string of bytes, the directory, in a tree of slots.
 *
 * The string is cut into pages where its content says so. The list of their references, each with a
 * slot, a stamp and a hash, is a shorter string that is kept the same way, until one or two pages
 * are left. A page that a change leaves as it was stays in its slot, so a small change writes few
 * slots. No function here does I/O. */
#pragma once

#include "client/lib/integrity/expectation.h"
#include "client/lib/store/slot_buffer.h"

/* All zeros is empty. The image lists the pages from the top level down; it is what is cached. */
struct pages {
    struct buffer image;
};

struct page {
    unsigned level; /* 0 for those that hold the string itself */
    uint64_t slot, stamp;
    const uint8_t *data;
    size_t length;
};

void pages_free(struct pages *pages);
/* Steps through an image; false at its end. */
bool pages_next(struct reader *image, struct page *page);
static inline struct reader pages_reader(const struct pages *pages)
{
    return (struct reader){pages->image.data, pages->image.size, false};
}

/* Appends the string that a level holds. */
MUST_USE status pages_content(const struct pages *pages, unsigned level, struct buffer *out,
                              struct error *error);
/* Adds the pages' slots and stamps to `slots`, and makes it tidy. */
MUST_USE status pages_slots(const struct pages *pages, struct spans *slots, struct error *error);

/* Appends the root, which holds the references to the top level and so pins every page. */
MUST_USE status pages_root(const struct pages *pages, struct buffer *root, struct error *error);
/* Whether a root, of either format, pins this very image. */
bool pages_match(const struct pages *pages, const struct buffer *root);

struct page_writer {
    size_t capacity;     /* at least 84 bytes */
    uint64_t keep_below; /* an old page in a later slot is moved, so that the store can shrink */
    /* Stores the page's data in a free slot, and sets its slot and stamp. */
    status (*write)(void *context, struct page *page, struct error *error);
    void *context;
};

/* Fills empty `pages` with a string that is not empty, reusing what it can of `old`. */
MUST_USE status pages_build(struct pages *pages, const struct buffer *content,
                            const struct pages *old, const struct page_writer *writer,
                            struct error *error);

/* Gives the slots of a tidy expectation to `sink`, in order, if they are as it says. */
typedef status page_source(void *context, struct expectation *expectation, slot_sink *sink,
                           void *sink_context, struct error *error);
/* Fills empty `pages` from the top down. `capacity` is that of a slot. */
MUST_USE status pages_load(struct pages *pages, const struct buffer *root, size_t capacity,
                           page_source *source, void *context, struct error *error);
