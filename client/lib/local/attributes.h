/* Gives what has been recreated its stored owner, mode and time. */
#pragma once

#include "client/lib/local/entry.h"
#include "client/lib/observer.h"

struct attributes {
    bool owners;             /* they are to be restored */
    size_t owners_refused;   /* entries whose owner the file system would not take */
    size_t set_ids_withheld; /* files that did not get their set-user-ID or set-group-ID bit */
};

/* These two return false and set `errno` if they fail. That a file system has no owners, modes or
 * times is no failure. `fd` is an open file or directory. */
bool attributes_set(struct attributes *attributes, int fd, const struct entry *entry);
bool attributes_set_on_link(struct attributes *attributes, int directory, const char *path,
                            const struct entry *entry);

/* Gives a notice of whatever was not restored. */
void attributes_report(const struct attributes *attributes, struct observer *observer);
