/* Files, directories and links, as a store or the local disk has them, and their names. */
#pragma once

#include "common/base/buffer.h"

#define MAX_FILE_NAME_BYTES 4095

/* The values are stored. */
enum entry_type {
    ENTRY_FILE,
    ENTRY_DIRECTORY,
    ENTRY_LINK
};

/* What changes with any edit of a local file, even one that keeps its size and its time. */
struct inode {
    uint64_t device, number;
    int64_t changed_seconds, changed_nanoseconds;
};

struct entry {
    char *name;   /* components joined by slashes */
    char *target; /* of a link, or else NULL */
    int64_t seconds;
    uint64_t size;      /* of a file, with its holes */
    uint64_t hard_link; /* 0, or a number that all the names of one file share */
    enum entry_type type;
    uint32_t mode, nanoseconds;
    uint32_t owner, group;
    bool has_owner; /* release 0.1.0 stored none, and a stream has none */

    /* On the local disk: */
    bool unreadable; /* it could not be examined or listed, so only its name is known */
    struct inode inode;

    /* In a store: */
    uint64_t epoch; /* in which the oldest of its bytes were stored */
    uint64_t stamp; /* of the put that last altered its content */
    size_t first_run, run_count;
    uint8_t *attributes; /* what the S3 gateway keeps with a file, or NULL */
    size_t attribute_bytes;
};

/* Bytes of a file that lie end to end in a store, or a hole. */
struct run {
    uint64_t position, length;
};

#define HOLE UINT64_MAX /* in place of a position */

/* A list of entries. All zeros is empty. It owns their strings and attributes. */
struct listing {
    struct buffer entries, runs;
};

static inline struct entry *listing_entries(const struct listing *listing)
{
    return (struct entry *)listing->entries.data;
}

static inline size_t listing_size(const struct listing *listing)
{
    return listing->entries.size / sizeof(struct entry);
}

static inline struct entry *listing_last(const struct listing *listing)
{
    return &listing_entries(listing)[listing_size(listing) - 1];
}

static inline const struct run *entry_runs(const struct listing *listing, const struct entry *entry)
{
    return (const struct run *)listing->runs.data + entry->first_run;
}

void listing_free(struct listing *listing);
/* Appends a copy of `entry`, with no runs yet. */
MUST_USE status listing_add(struct listing *listing, const struct entry *entry,
                            struct error *error);
/* Gives `entry` more bytes, which lengthen its last run if they can. No other entry may have been
 * given any since its last. Its size stays as it is. */
MUST_USE status listing_add_run(struct listing *listing, struct entry *entry, struct run run,
                                struct error *error);
/* Appends a copy of an entry of `from`, with its runs, as `name`. */
MUST_USE status listing_copy(struct listing *listing, const struct listing *from,
                             const struct entry *entry, char *name, struct error *error);
void listing_drop_last(struct listing *listing);
void listing_sort(struct listing *listing);

/* Whether a store would keep the same of two entries, whatever their names. */
bool entries_equal(const struct listing *first, const struct entry *a, const struct listing *second,
                   const struct entry *b);

/* A name in one or both of two sorted listings. It starts as zeros. */
struct pairing {
    const struct entry *left, *right; /* NULL where that listing lacks the name */
    size_t next_left, next_right;
};

/* Steps to the next name; false after the last. */
bool pairing_next(struct pairing *pair, const struct listing *left, const struct listing *right);

/* Names sort with the slash before every other byte, so a tree follows its root without a gap. */
int name_compare(const char *a, const char *b);
/* Whether `name` is `root` or lies under it. */
bool name_is_within(const char *name, const char *root);
/* Whether it has components, and none is empty, a dot or two dots. */
bool name_is_valid(const char *name);
/* Whether a name as a user typed it ends in a slash. */
bool name_is_folder(const char *typed);
/* Whether a name as a user typed it is the top of the store, such as "/" or ".". */
bool name_is_top(const char *typed);
/* Gives the name that the last component of `other` has inside the folder `typed`. */
MUST_USE status name_join(char name[MAX_FILE_NAME_BYTES + 1], const char *typed, const char *other,
                          struct error *error);
/* Copies a name as a user typed it, less its spare slashes and single dots. */
MUST_USE status name_clean(char name[MAX_FILE_NAME_BYTES + 1], const char *typed,
                           struct error *error);
