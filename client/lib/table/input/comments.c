#include "client/lib/table/input/comments.h"

#include "client/lib/unicode/text.h"

static void note(struct sightings *sightings, const struct lines *lines)
{
    if (!lines->keep)
        sighting_add(sightings, lines->at.line);
}

static bool has_mark_at(const struct comments *comments, const struct line *line, size_t at)
{
    size_t size = strlen(comments->mark);
    return line->size - at >= size && memcmp(line->data + at, comments->mark, size) == 0;
}

/* The length of the spaces and the mark that start a line of comment, or 0 for another line. A tab
 * before the mark counts too, although it may be a delimiter. */
static size_t opening_bytes(const struct comments *comments, const struct line *line)
{
    if (!comments->mark)
        return 0;
    size_t at = 0;
    while (at < line->size && is_blank(line->data[at]))
        at++;
    return has_mark_at(comments, line, at) ? at + strlen(comments->mark) : 0;
}

bool comment_fills(struct comments *comments, const struct lines *lines, const struct line *line)
{
    if (opening_bytes(comments, line) == 0)
        return false;
    note(&comments->whole, lines);
    return true;
}

bool comment_or_blank(struct comments *comments, const struct lines *lines, const struct line *line)
{
    return text_is_blank((ismr_text){line->data, line->size}) ||
           comment_fills(comments, lines, line);
}

void comment_unmark(const struct comments *comments, struct line *line)
{
    size_t size = opening_bytes(comments, line);
    line->data += size;
    line->size -= size;
}

/* Whether the mark at `at`, outside quotes, starts a comment. */
static bool starts_comment(const struct comments *comments, const struct line *line, size_t at,
                           char delimiter)
{
    size_t after = at + strlen(comments->mark);
    if (at == 0 || !is_blank(line->data[at - 1]))
        return false;
    return delimiter == BLANKS || (after < line->size && line->data[after] == ' ');
}

void comment_cut(struct comments *comments, const struct lines *lines, struct line *line,
                 char delimiter, enum line_start start)
{
    if (!comments->mark || comments->mark[0] == delimiter)
        return;
    const char *first = memchr(line->data, comments->mark[0], line->size);
    if (!first)
        return;
    /* What comes before the mark matters only if it holds a quote. */
    size_t at = (size_t)(first - line->data);
    at = memchr(line->data, '"', at) ? 0 : at;
    bool quoted = start == INSIDE_QUOTES, may_open = !quoted, inside = false;
    for (; at < line->size; at++) {
        char byte = line->data[at];
        if (quoted) {
            /* A doubled quote closes the value, and opens it again. */
            quoted = byte != '"';
            may_open = !quoted;
            continue;
        }
        if (byte == comments->mark[0] && has_mark_at(comments, line, at)) {
            if (starts_comment(comments, line, at, delimiter)) {
                while (at > 0 && is_blank(line->data[at - 1]))
                    at--;
                *line = (struct line){line->data, at, 0};
                note(&comments->trailing, lines);
                break;
            }
            inside = delimiter == BLANKS;
        }
        quoted = byte == '"' && may_open && start != NEVER_QUOTED;
        may_open = delimiter == BLANKS
                       ? is_blank(byte)
                       : byte == delimiter || (may_open && byte == ' ' && delimiter != '\t');
        /* Between blanks, a quote that the line does not close is text. */
        if (quoted && delimiter == BLANKS)
            quoted = memchr(line->data + at + 1, '"', line->size - at - 1) != NULL;
    }
    if (inside)
        note(&comments->inside, lines);
}

status comments_skip(struct comments *comments, struct lines *lines, struct error *error)
{
    struct line line;
    do
        TRY(lines_next(lines, &line, error));
    while (line.data && comment_or_blank(comments, lines, &line));
    lines_unread(lines, &line);
    return OK;
}

void comments_report(const struct comments *comments, const struct lines *lines)
{
    sightings_report(&comments->whole, lines, "left out as a comment");
    sightings_report(&comments->trailing, lines, "a comment was cut from the end");
    sightings_report(&comments->inside, lines,
                     "the mark of --comment is inside a value, and was kept. It starts a comment "
                     "only after a blank");
}
