#include "client/lib/options.h"

#include <stdlib.h>
#include <string.h>

enum takes {
    TAKES_NOTHING,
    TAKES_ONE,
    TAKES_MANY
};

/* Each has the name of the command's long flag, if there is one. */
static const struct {
    const char *name;
    enum takes takes;
} known[OPTION_COUNT] = {
    [OPTION_RECOVERY_KEY] = {"recovery-key", TAKES_MANY},
    [OPTION_RECOVERY_SET] = {"recovery-set", TAKES_ONE},
    [OPTION_RECOVERY_REPLACED] = {"recovery-replaced", TAKES_ONE},
    [OPTION_NO_HEADER] = {"no-header", TAKES_NOTHING},
    [OPTION_COLUMNS] = {"columns", TAKES_ONE},
    [OPTION_COMMENT] = {"comment", TAKES_ONE},
    [OPTION_QUOTE] = {"quote", TAKES_ONE},
    [OPTION_MIN_ROWS] = {"min-rows", TAKES_ONE},
    [OPTION_REUSE] = {"reuse", TAKES_NOTHING},
    [OPTION_BATCH] = {"batch", TAKES_ONE},
    [OPTION_ENCODING] = {"encoding", TAKES_ONE},
    [OPTION_DELIMITER] = {"delimiter", TAKES_ONE},
    [OPTION_HEADER_LINE] = {"header-line", TAKES_ONE},
    [OPTION_FOLD] = {"fold", TAKES_NOTHING},
    [OPTION_EXCLUDE] = {"exclude", TAKES_MANY},
    [OPTION_EXCLUDE_FROM] = {"exclude-from", TAKES_MANY},
    [OPTION_SKIP_UNREADABLE] = {"skip-unreadable", TAKES_NOTHING},
    [OPTION_DRY_RUN] = {"dry-run", TAKES_NOTHING},
    [OPTION_COMMAND] = {"command", TAKES_ONE},
    [OPTION_RANGE] = {"range", TAKES_ONE},
    [OPTION_MERGE] = {"merge", TAKES_NOTHING},
    [OPTION_ARCHIVE] = {"archive", TAKES_NOTHING},
    [OPTION_QUORUM] = {"quorum", TAKES_ONE},
    [OPTION_ALLOW_ROLLBACK] = {"allow-rollback", TAKES_NOTHING},
};

enum option option_named(const char *name)
{
    size_t option = 0;
    while (option < OPTION_COUNT && strcmp(known[option].name, name) != 0)
        option++;
    return (enum option)option;
}

static status append(char ***list, const char *value, struct error *error)
{
    size_t count = 0;
    while (*list && (*list)[count])
        count++;
    char *copy = strdup(value);
    char **longer = copy ? reallocarray(*list, count + 2, sizeof *longer) : NULL;
    if (!longer) {
        free(copy);
        return FAIL_MEMORY(error);
    }
    longer[count] = copy;
    longer[count + 1] = NULL;
    *list = longer;
    return OK;
}

status options_add(struct options *options, const char *name, const char *value,
                   struct error *error)
{
    if (!name)
        return FAIL(error, ERR_INVALID, "an option needs a name");
    enum option option = option_named(name);
    if (option == OPTION_COUNT)
        return FAIL(error, ERR_INVALID, "libismr %s has no option '%s'%s", ISMR_VERSION, name,
                    name[0] == '-' ? "; leave out the dashes in front" : "");
    if (!value != (known[option].takes == TAKES_NOTHING))
        return FAIL(error, ERR_INVALID, "the option '%s' %s value", name,
                    value ? "takes no" : "needs a");
    if (options->values[option] && known[option].takes == TAKES_ONE)
        return FAIL(error, ERR_INVALID, "the option '%s' is set already, and takes one value",
                    name);
    return append(&options->values[option], value ? value : "", error);
}

void options_clear(struct options *options)
{
    for (size_t option = 0; option < OPTION_COUNT; option++) {
        for (char **value = options->values[option]; value && *value; value++)
            free(*value);
        free(options->values[option]);
        options->values[option] = NULL;
    }
}

const char *const *option_list(const struct options *options, enum option option)
{
    return (const char *const *)options->values[option];
}

const char *option_text(const struct options *options, enum option option)
{
    return options->values[option] ? options->values[option][0] : NULL;
}
