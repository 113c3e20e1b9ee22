#include "client/lib/table/publisher/settings.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "client/lib/table/published.h"
#include "common/base/scope.h"

enum {
    IN_MANIFEST = 1, /* the manifest shows it */
    STAYS = 2,       /* it carries over even to a version that is given --key or --lines */
    ON_HEADER = 4,   /* it says where the names of the columns come from, so one ousts another */
    ANY_CASE = 8,    /* its value means the same in upper and lower case */
    NEWER = 16,      /* release 0.1.0 lacks it, so it comes from ismr_set_option */
    OF_FILE = 32     /* it says how to read a file, so an update may give it too */
};

static const struct {
    const char *name;
    unsigned traits;
} known[SETTING_COUNT] = {
    [SETTING_KEY] = {"key", IN_MANIFEST | ANY_CASE},
    [SETTING_LINES] = {"lines", IN_MANIFEST},
    [SETTING_PIR] = {"pir", IN_MANIFEST},
    [SETTING_COLLUDE] = {"collude", IN_MANIFEST | STAYS},
    [SETTING_SYMMETRIC] = {"symmetric", IN_MANIFEST},
    [SETTING_IGNORE_CASE] = {"ignore-case", IN_MANIFEST},
    [SETTING_ENCODING] = {"encoding", OF_FILE | ANY_CASE},
    [SETTING_DELIMITER] = {"delimiter", OF_FILE},
    [SETTING_HEADER_LINE] = {"header-line", OF_FILE | ON_HEADER},
    [SETTING_NO_HEADER] = {"no-header", OF_FILE | NEWER | ON_HEADER},
    [SETTING_COLUMNS] = {"columns", OF_FILE | NEWER | ON_HEADER},
    [SETTING_COMMENT] = {"comment", OF_FILE | NEWER},
    [SETTING_QUOTE] = {"quote", OF_FILE | NEWER | ANY_CASE},
    [SETTING_MIN_ROWS] = {"min-rows", NEWER | STAYS},
    [SETTING_BATCH] = {"batch", NEWER},
};

status setting_set(struct settings *settings, enum setting setting, const char *value,
                   struct error *error)
{
    char *copy = value ? strdup(value) : NULL;
    if (value && !copy)
        return FAIL_MEMORY(error);
    free(settings->values[setting]);
    settings->values[setting] = copy;
    return OK;
}

status setting_set_number(struct settings *settings, enum setting setting, uint64_t value,
                          struct error *error)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, value);
    return setting_set(settings, setting, value ? text : NULL, error);
}

uint64_t setting_number(const struct settings *settings, enum setting setting)
{
    return settings->values[setting] ? strtoull(settings->values[setting], NULL, 10) : 0;
}

static status take_struct(struct settings *settings, const ismr_table_options *given,
                          struct error *error)
{
    TRY(setting_set(settings, SETTING_KEY, given->key_column, error));
    TRY(setting_set(settings, SETTING_LINES, given->key_column ? NULL : "", error));
    TRY(setting_set(settings, SETTING_PIR, given->pir, error));
    TRY(setting_set_number(settings, SETTING_COLLUDE, given->collude, error));
    TRY(setting_set(settings, SETTING_SYMMETRIC, given->symmetric ? "" : NULL, error));
    TRY(setting_set(settings, SETTING_IGNORE_CASE, given->ignore_case ? "" : NULL, error));
    TRY(setting_set(settings, SETTING_ENCODING, given->encoding, error));
    TRY(setting_set(settings, SETTING_DELIMITER, given->delimiter, error));
    return setting_set_number(settings, SETTING_HEADER_LINE, given->header_line, error);
}

/* For a version that release 0.1.0 published or last saved, since that keeps no settings. */
static status infer(struct settings *last, const struct record *record, struct error *error)
{
    SCOPED(manifest_free) struct manifest manifest = {0};
    TRY(table_open_manifest(&manifest, record, error));
    const char *key = manifest.columns[manifest.fields->key_column].data;
    bool lines = manifest.fields->n_columns == 1 && strcmp(key, "line") == 0;
    ismr_table_options shown = {.key_column = lines ? NULL : key,
                                .pir = manifest.scheme->name,
                                .collude = manifest.shape.collude,
                                .symmetric = manifest.symmetric,
                                .ignore_case = manifest.fields->ignore_case};
    last->inferred = true;
    return take_struct(last, &shown, error);
}

status settings_load(struct settings *last, const struct record *record, struct error *error)
{
    const struct buffer *stored = &record->now.settings;
    if (record->now.version == 0)
        return OK;
    if (stored->size == 0)
        return infer(last, record, error);
    for (size_t at = 0; at < stored->size;) {
        /* record_decode has checked that a zero byte ends the last. */
        const char *name = (const char *)stored->data + at, *value = strchrnul(name, '=');
        size_t size = (size_t)(value - name);
        enum setting setting = 0;
        while (setting < SETTING_COUNT &&
               (strncmp(known[setting].name, name, size) != 0 || known[setting].name[size]))
            setting++;
        if (setting == SETTING_COUNT)
            return FAIL(error, ERR_INVALID,
                        "'%s' was published with a flag that only a newer ismr has; upgrade",
                        record->name);
        TRY(setting_set(last, setting, *value ? value + 1 : value, error));
        at += strlen(name) + 1;
    }
    return OK;
}

static status check_number(const struct settings *settings, enum setting setting,
                           struct error *error)
{
    const char *text = settings->values[setting];
    if (!text || (*text && strlen(text) < 20 && !text[strspn(text, "0123456789")]))
        return OK;
    return FAIL(error, ERR_INVALID, "--%s must be a whole number, not '%s'", known[setting].name,
                text);
}

/* Sets the settings that have this trait from the options of the same names. */
static status take_options(struct settings *settings, const struct options *options, unsigned trait,
                           struct error *error)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (known[setting].traits & trait)
            TRY(setting_set(settings, setting,
                            option_text(options, option_named(known[setting].name)), error));
    return OK;
}

/* Fills in what was not given from `last`: everything with `reuse`, and otherwise what stays. */
static status carry_over(struct settings *next, const struct settings *last, bool reuse,
                         struct error *error)
{
    unsigned traits_given = 0;
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        traits_given |= next->values[setting] ? known[setting].traits : 0;
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        unsigned traits = known[setting].traits;
        bool carries = (traits & STAYS) || (reuse && !(traits & traits_given & ON_HEADER));
        if (carries && !next->values[setting])
            TRY(setting_set(next, setting, last->values[setting], error));
    }
    return OK;
}

status settings_for_update(struct settings *now, const struct options *options,
                           const struct settings *last, struct error *error)
{
    TRY(take_options(now, options, OF_FILE, error));
    TRY(check_number(now, SETTING_HEADER_LINE, error));
    return carry_over(now, last, true, error);
}

status settings_choose(struct settings *next, const ismr_table_options *given,
                       const struct options *more, const struct settings *last, struct error *error)
{
    TRY(take_struct(next, given, error));
    TRY(take_options(next, more, NEWER, error));
    TRY(check_number(next, SETTING_MIN_ROWS, error));
    TRY(check_number(next, SETTING_BATCH, error));

    bool reuse = option_text(more, OPTION_REUSE) && !given->key_column;
    if (reuse && !last->values[SETTING_KEY] && !last->values[SETTING_LINES])
        return FAIL(error, ERR_INVALID,
                    "give either --key COLUMN or --lines; only a later version of a table can "
                    "leave out both");
    if (reuse)
        TRY(setting_set(next, SETTING_LINES, NULL, error));
    TRY(carry_over(next, last, reuse, error));
    TRY(setting_set_number(next, SETTING_BATCH, setting_number(next, SETTING_BATCH), error));
    return setting_set_number(next, SETTING_MIN_ROWS, setting_number(next, SETTING_MIN_ROWS),
                              error);
}

struct input_options settings_for_input(const struct settings *settings)
{
    char *const *values = settings->values;
    return (struct input_options){.key_column = values[SETTING_KEY],
                                  .encoding = values[SETTING_ENCODING],
                                  .delimiter = values[SETTING_DELIMITER],
                                  .quote = values[SETTING_QUOTE],
                                  .comment = values[SETTING_COMMENT],
                                  .columns = values[SETTING_COLUMNS],
                                  .header_line = setting_number(settings, SETTING_HEADER_LINE),
                                  .no_header = values[SETTING_NO_HEADER] != NULL};
}

/* Words for a setting's value, such as "not set" or "'id'". They may point into `spare`. */
static const char *describe(const char *value, char spare[128])
{
    if (!value || !*value)
        return value ? "set" : "not set";
    snprintf(spare, 128, "'%.120s'", value);
    return spare;
}

void settings_announce(const struct settings *next, const struct settings *last,
                       struct observer *observer)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        const char *was = last->values[setting], *now = next->values[setting];
        unsigned traits = known[setting].traits;
        bool same =
            was && now ? (traits & ANY_CASE ? strcasecmp : strcmp)(was, now) == 0 : was == now;
        if (same || (last->inferred && !(traits & (IN_MANIFEST | NEWER))))
            continue;
        char spare[2][128];
        observer_notice(observer, "--%s was %s for the last version, and is %s for this one",
                        known[setting].name, describe(was, spare[0]), describe(now, spare[1]));
    }
}

bool settings_are_newer(const struct settings *settings)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (settings->values[setting] && (known[setting].traits & NEWER))
            return true;
    return false;
}

status settings_encode(const struct settings *settings, struct buffer *out, struct error *error)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        const char *value = settings->values[setting];
        if (!value)
            continue;
        TRY(buffer_append(out, known[setting].name, strlen(known[setting].name), error));
        TRY(buffer_append(out, "=", *value != '\0', error));
        TRY(buffer_append(out, value, strlen(value) + 1, error));
    }
    return OK;
}

void settings_free(struct settings *settings)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        free(settings->values[setting]);
    *settings = (struct settings){0};
}
