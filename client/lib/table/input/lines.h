/* A file, decoded a piece at a time and cut into lines, which end in LF, CRLF or CR. */
#pragma once

#include "client/lib/observer.h"
#include "common/base/bytes.h"
#include "common/text/decoder.h"

#define PROBE_BYTES (4 * MIB) /* how far to look ahead, to tell what kind of file it is */
#define MAX_ROW_MIB 16
#define MAX_ROW_BYTES (MAX_ROW_MIB * MIB)

/* A place in the text. While `keep` is set, no text is discarded, so the caller may set `at` back
 * to an earlier place. */
struct place {
    size_t offset;
    uint64_t line; /* how many lines lie before it */
};

/* All zeros may be closed. */
struct lines {
    const char *name; /* of the file, for messages */
    struct observer *observer;
    int fd;
    bool owns_fd;
    uint64_t done, total; /* bytes; `total` is 0 for a pipe */
    struct buffer raw;    /* read and not yet decoded */
    struct decoder decoder;
    bool ended; /* all has been decoded */

    struct buffer text;
    struct place at;
    bool keep;
    bool failed; /* reading failed, whatever the delimiter */
};

struct line {
    char *data; /* NULL at the end. It lasts until the next call; data[size] may be written */
    size_t size, ending; /* bytes before the line ending, and in it */
};

/* `path` may be "-" and `encoding` NULL. Both must outlive `lines`. */
MUST_USE status lines_open(struct lines *lines, const char *path, const char *encoding,
                           struct observer *observer, struct error *error);
MUST_USE status lines_next(struct lines *lines, struct line *line, struct error *error);
/* Steps back over the line that lines_next has just given, unchanged. */
void lines_unread(struct lines *lines, const struct line *line);
void lines_close(struct lines *lines);

/* Whether a failure means only that the text does not fit one way of reading it, so that another
 * may be tried. */
static inline bool is_misreading(status result, const struct lines *lines)
{
    return result == ERR_INVALID && !lines->failed;
}
