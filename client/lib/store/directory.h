/* What each slot of a store should hold, and where each file's bytes lie. */
#pragma once

#include "client/lib/integrity/expectation.h"

#define MAX_FILE_NAME_BYTES 4095

enum entry_type {
    ENTRY_FILE,
    ENTRY_DIRECTORY,
    ENTRY_LINK
};

struct entry {
    char *name;   /* components joined by slashes */
    char *target; /* of a link, or else NULL */
    enum entry_type type;
    uint32_t mode, nanoseconds;
    int64_t seconds;
    uint64_t epoch; /* in which it was stored */
    uint64_t size;
    size_t first_extent, extent_count; /* ascending, and adding up to `size` */
};

/* All zeros, with `capacity` set, is an empty one. It owns its entries' strings. */
struct directory {
    size_t capacity;      /* bytes of data in a slot */
    struct spans stamps;  /* of the slots that hold users' data */
    uint64_t empty_stamp; /* of the slots that hold nothing */
    struct buffer entries, extents;
    struct buffer array; /* in an array, an extent for each slot that was written, ascending */
};

/* A stretch of entries. */
struct range {
    size_t first, end;
};

static inline struct entry *directory_entries(const struct directory *directory)
{
    return (struct entry *)directory->entries.data;
}

static inline size_t directory_size(const struct directory *directory)
{
    return directory->entries.size / sizeof(struct entry);
}

static inline const struct extent *entry_extents(const struct directory *directory,
                                                 const struct entry *entry)
{
    return (const struct extent *)directory->extents.data + entry->first_extent;
}

static inline struct extent *directory_array(const struct directory *directory)
{
    return (struct extent *)directory->array.data;
}

static inline size_t directory_array_size(const struct directory *directory)
{
    return directory->array.size / sizeof(struct extent);
}

void directory_free(struct directory *directory);

/* Names sort with the slash before every other byte, so a tree follows its root without a gap. */
int name_compare(const char *a, const char *b);
/* Whether `name` is `root` or lies under it. */
bool name_is_within(const char *name, const char *root);
/* Whether it has components, and none is empty, a dot or two dots. */
bool name_is_valid(const char *name);
/* Copies a name as a user typed it, less its spare slashes and single dots. */
MUST_USE status name_clean(char name[MAX_FILE_NAME_BYTES + 1], const char *typed,
                           struct error *error);

/* Appends a copy of `entry`, with no extents yet. */
MUST_USE status directory_add(struct directory *directory, const struct entry *entry,
                              struct error *error);
/* Gives `entry` one more extent. No other entry may have been given any since its last one. */
MUST_USE status directory_add_extent(struct directory *directory, struct entry *entry,
                                     const struct extent *extent, struct error *error);
/* Gives `entry` more bytes, which are yet to be pinned. They lengthen its last extent where they
 * can, and are cut where a group of slots ends. */
MUST_USE status directory_extend(struct directory *directory, struct entry *entry,
                                 uint64_t position, uint64_t length, struct error *error);
/* Sets the extent of one slot of an array. */
MUST_USE status directory_set_slot(struct directory *directory, const struct extent *extent,
                                   struct error *error);
/* Gives an array's written slots that have no extent, as in format 1, one with no pin. */
MUST_USE status directory_fill_array(struct directory *directory, struct error *error);

/* Steps through the extents of all entries, and of an array. The cursor starts as zeros. */
struct extent_cursor {
    size_t entry, extent;
};
struct extent *directory_next_extent(const struct directory *directory,
                                     struct extent_cursor *cursor);
/* Whether any extent has this pin. */
bool directory_has_pin(const struct directory *directory, enum pin pin);
/* Takes over the pins that inspection_pin left in an expectation. */
void directory_take_pins(struct directory *directory, const struct expectation *expectation);
void directory_sort(struct directory *directory);
/* Moves the last `count` entries, so that the first of them comes to `place`. */
void directory_place(struct directory *directory, size_t place, size_t count);

/* The rest need the entries sorted. */

/* The entry `name`, if there is one, and those under it. */
struct range directory_find(const struct directory *directory, const char *name);
void directory_remove(struct directory *directory, struct range range);
/* Adds to `slots`, with stamp 1, those that hold bytes of these entries, and makes it tidy. */
MUST_USE status directory_slots(const struct directory *directory, struct range range,
                                struct spans *slots, struct error *error);
