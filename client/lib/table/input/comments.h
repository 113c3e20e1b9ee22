/* Finds the comments of --comment, and counts them. Nothing is counted while `lines->keep` is set,
 * as those lines will be read again. */
#pragma once

#include "client/lib/table/input/sightings.h"

/* Two delimiters that are no character, as bytes that UTF-8 never holds. */
#define NO_DELIMITER '\xff'
#define BLANKS '\xfe' /* any run of spaces and tabs */

/* The caller sets `mark`, which is NULL if the file has no comments, and zeros the rest. */
struct comments {
    const char *mark;
    struct sightings whole, trailing;
    struct sightings inside; /* marks inside a word between blanks, which were kept */
};

static inline bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t';
}

/* Whether the latest line is all comment. */
bool comment_fills(struct comments *comments, const struct lines *lines, const struct line *line);
/* Whether it is that, or only white space. */
bool comment_or_blank(struct comments *comments, const struct lines *lines,
                      const struct line *line);
/* Takes the mark off a line that is all comment, and leaves its text. */
void comment_unmark(const struct comments *comments, struct line *line);

enum line_start {
    NEVER_QUOTED, /* quotes mean nothing */
    OUTSIDE_QUOTES,
    INSIDE_QUOTES
};
/* Shortens the latest line, if it ends in a comment. Between BLANKS, that is a word that starts
 * with the mark. Elsewhere the mark needs a blank before it and a space after it, so that values
 * such as #ff0000 and "Flat #2" stay whole. */
void comment_cut(struct comments *comments, const struct lines *lines, struct line *line,
                 char delimiter, enum line_start start);

/* Passes over the blank lines and comments that come next. */
MUST_USE status comments_skip(struct comments *comments, struct lines *lines, struct error *error);
void comments_report(const struct comments *comments, const struct lines *lines);
