#include "client/lib/table/input/syntax.h"

#include <stdio.h>
#include <strings.h>

static const struct {
    const char *name;
    char delimiter;
} names[] = {{"comma", ','},     {"semicolon", ';'}, {"tab", '\t'},
             {"bar", '|'},       {"space", ' '},     {"none", NO_DELIMITER},
             {"blanks", BLANKS}, {"pipe", '|'},      {"\\t", '\t'}};

const char *delimiter_name(char delimiter, char spare[4])
{
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (names[i].delimiter == delimiter)
            return names[i].name;
    snprintf(spare, 4, "'%c'", delimiter > ' ' && delimiter <= '~' ? delimiter : '?');
    return spare;
}

bool can_delimit(char byte)
{
    return (unsigned char)byte < 0x80 && !strchr("\"\r\n", byte);
}

static status parse_delimiter(const char *given, char *delimiter, struct error *error)
{
    *delimiter = given[0];
    if (can_delimit(given[0]) && given[1] == '\0')
        return OK;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        *delimiter = names[i].delimiter;
        if (strcasecmp(given, names[i].name) == 0)
            return OK;
    }
    return FAIL(error, ERR_INVALID,
                "--delimiter takes comma, semicolon, tab, bar, space, blanks, none, or one "
                "ASCII character other than a quote or a line ending");
}

status syntax_parse(struct syntax *syntax, const struct input_options *options,
                    struct comments *comments, struct error *error)
{
    *syntax = (struct syntax){.comments = comments, .header_line = options->header_line};
    const char *quote = options->quote;
    if (quote && strcasecmp(quote, "none") == 0)
        syntax->quoting = QUOTES_NONE;
    else if (quote && (strcasecmp(quote, "double") == 0 || strcmp(quote, "\"") == 0))
        syntax->quoting = QUOTES_DOUBLE;
    else if (quote)
        return FAIL(error, ERR_INVALID, "--quote takes none or double");
    return options->delimiter ? parse_delimiter(options->delimiter, &syntax->delimiter, error) : OK;
}
