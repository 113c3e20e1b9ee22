#include "client/lib/table/input/probe.h"

#include "client/lib/unicode/text.h"
#include "common/base/scope.h"

#define PROBE_ROWS 100 /* above the header, and again below it */

static size_t filled(const struct fields *fields)
{
    size_t count = 0;
    for (size_t i = 0; i < fields->filled; i++)
        count += !text_is_blank(fields->values[i]);
    return count;
}

/* Whether a space follows every delimiter, as in the title "Staff list, March". */
static bool is_prose(const struct fields *fields)
{
    for (size_t i = 1; i < fields->filled; i++)
        if (fields->values[i].data[0] != ' ')
            return false;
    return true;
}

/* Of the rows since the last blank one, the first with the most values that are not blank. */
struct fullest {
    struct place place;
    size_t filled;
};

struct progress {
    struct fullest above[2]; /* [0] among the rows that are not prose; [1] among all */
    size_t named;            /* the names in the header */
    size_t likeliest_filled;
    bool settled; /* a row of data has followed the header */
};

static void take_header(struct probe *probe, struct progress *progress, const struct fields *fields,
                        struct place place)
{
    progress->named = filled(fields);
    /* Note a row above that has as many values, and so could be the real header. Otherwise a value
     * in the data that happens to match a mistaken --key would make its row the header. */
    const struct fullest *rival = &progress->above[fields->filled > 1 && is_prose(fields)];
    *probe = (struct probe){.delimiter = probe->delimiter,
                            .found = true,
                            .header = place,
                            .values = fields->count,
                            .columns = fields->filled,
                            .rivalled = rival->filled >= max64(progress->named, 2),
                            .rival = rival->place};
}

static void take_title(struct probe *probe, struct progress *progress, const struct fields *fields,
                       struct place place)
{
    size_t count = filled(fields);
    for (size_t any = is_prose(fields); any < 2; any++)
        if (count > progress->above[any].filled)
            progress->above[any] = (struct fullest){place, count};
    if (fields->count > probe->widest || (progress->likeliest_filled < 2 && count >= 2)) {
        probe->widest = fields->count;
        probe->likeliest = place;
        progress->likeliest_filled = count;
    }
}

static void take_data(struct probe *probe, struct progress *progress, const struct fields *fields)
{
    progress->settled |= filled(fields) > 1;
    if (fields->filled > probe->values)
        probe->broken++;
    else
        probe->columns = max64(probe->columns, fields->filled);
    probe->foreign += fields->count == 1 && strpbrk(fields->values[0].data, USUAL_DELIMITERS);
}

status probe_take(struct probe *probe, struct lines *lines, const struct syntax *syntax,
                  struct key_name *key, bool fixed, struct error *error)
{
    SCOPED(fields_free) struct fields fields = {0};
    struct progress progress = {0};
    *probe = (struct probe){.delimiter = syntax->delimiter};
    size_t limit = lines->at.offset + PROBE_BYTES;
    for (bool first = true; probe->rows < PROBE_ROWS && lines->at.offset < limit; first = false) {
        struct place place = lines->at;
        status result = fields_read(&fields, lines, syntax, error);
        if (result != OK && !is_misreading(result, lines))
            return result;
        if (result != OK) {
            /* A title above the header may hold unbalanced quotes, so skip one line and go on. */
            struct line skipped;
            lines->at = place;
            TRY(lines_next(lines, &skipped, error));
            probe->rows++;
            probe->broken++;
            continue;
        }
        if (fields.count == 0)
            break;
        if (fields.filled == 0) {
            if (!fields.is_comment)
                memset(progress.above, 0, sizeof progress.above);
            continue;
        }

        /* A title that holds the key's name gives way to a fuller row that holds it too. */
        size_t matches = 0, column;
        if (key && (first || (!fixed && !progress.settled && filled(&fields) > progress.named)))
            TRY(key_name_find(key, fields.values, fields.filled, &matches, &column, error));
        if (matches > 0) {
            take_header(probe, &progress, &fields, place);
            continue;
        }
        probe->rows++;
        probe->split += fields.count > 1;
        probe->fewest = probe->fewest ? min64(probe->fewest, fields.count) : fields.count;
        probe->most = max64(probe->most, fields.count);
        if (probe->found)
            take_data(probe, &progress, &fields);
        else if (first || !fixed)
            take_title(probe, &progress, &fields, place);
    }
    return OK;
}
