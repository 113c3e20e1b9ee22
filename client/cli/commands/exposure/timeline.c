#include "client/cli/commands/exposure/timeline.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "client/cli/output/text.h"

#define WIDTH 79
#define MARGIN 7
#define NARROWEST 3
#define SHORT_HISTORY 18 /* this many epochs fit one band, with a column for each */

struct glyphs {
    const char *leak, *exposed, *insulated;
};

struct column {
    uint8_t marks;
    int width;
    char label[48];
};

/* As many columns as fit the width of a terminal. A long history is drawn in several bands. */
struct band {
    struct column columns[WIDTH / (NARROWEST + 1)];
    size_t count;
};

static struct glyphs choose_glyphs(void)
{
    static const char *const variables[] = {"LC_ALL", "LC_CTYPE", "LANG"};
    const char *locale = NULL;
    for (size_t i = 0; i < 3 && !(locale && *locale); i++)
        locale = getenv(variables[i]);
    if (locale && (strcasestr(locale, "UTF-8") || strcasestr(locale, "UTF8")))
        return (struct glyphs){"●", "█", "─"};
    return (struct glyphs){"*", "#", "-"};
}

/* Fills the band with the epochs from `next` on, and returns the first epoch that did not fit. */
static uint64_t fill_band(struct band *band, const ismr_exposure_report *report, uint64_t next)
{
    band->count = 0;
    for (int used = MARGIN; next <= report->epochs;) {
        struct column column = {.marks = report->marks[next]};
        uint64_t last = next;
        while (report->epochs > SHORT_HISTORY && last < report->epochs &&
               report->marks[last + 1] == column.marks)
            last++;
        column.width = last == next ? snprintf(column.label, sizeof column.label, "%" PRIu64, next)
                                    : snprintf(column.label, sizeof column.label,
                                               "%" PRIu64 "-%" PRIu64, next, last);
        column.width = column.width < NARROWEST ? NARROWEST : column.width;
        if ((used += column.width + 1) > WIDTH)
            break;
        band->columns[band->count++] = column;
        next = last + 1;
    }
    return next;
}

static void print_labels(const struct band *band)
{
    printf("%-*s", MARGIN, "epoch");
    for (size_t i = 0; i < band->count; i++)
        printf("%-*s", i + 1 < band->count ? band->columns[i].width + 1 : 0,
               band->columns[i].label);
    putchar('\n');
}

static void print_leaks(const struct band *band, const char *title, uint8_t mark, const char *glyph)
{
    int gap = MARGIN - printf("%s", title);
    for (size_t i = 0; i < band->count; i++) {
        if (band->columns[i].marks & mark) {
            printf("%*s%s%s%s", gap, "", style(stdout, YELLOW), glyph, style(stdout, PLAIN));
            gap = -1;
        }
        gap += band->columns[i].width + 1;
    }
    putchar('\n');
}

/* Draws the line that shows which epochs are exposed. A leaked token joins its two epochs in it. */
static void print_bar(const struct band *band, const struct glyphs *glyphs)
{
    printf("%*s", MARGIN, "");
    for (size_t i = 0; i < band->count; i++) {
        const struct column *column = &band->columns[i];
        bool exposed = column->marks & ISMR_EXPOSED;
        const char *glyph = exposed ? glyphs->exposed : glyphs->insulated;
        fputs(style(stdout, exposed ? RED : GREEN), stdout);
        if (i > 0)
            fputs(column->marks & ISMR_TOKEN_LEAKED ? glyph : " ", stdout);
        for (int j = 0; j < column->width; j++)
            fputs(glyph, stdout);
    }
    printf("%s\n\n", style(stdout, PLAIN));
}

void timeline_print(const ismr_exposure_report *report)
{
    struct glyphs glyphs = choose_glyphs();
    struct band band;
    for (uint64_t next = 1; next <= report->epochs;) {
        next = fill_band(&band, report, next);
        print_labels(&band);
        print_leaks(&band, "key", ISMR_KEY_LEAKED, glyphs.leak);
        print_leaks(&band, "token", ISMR_TOKEN_LEAKED, glyphs.leak);
        print_leaks(&band, "data", ISMR_DATA_LEAKED, glyphs.leak);
        if (report->recovery)
            print_leaks(&band, "escrow", ISMR_ESCROW_OPENED, glyphs.leak);
        print_bar(&band, &glyphs);
    }
    printf("%*s%s leaked   %s exposed   %s insulated\n", MARGIN, "", glyphs.leak, glyphs.exposed,
           glyphs.insulated);
}
