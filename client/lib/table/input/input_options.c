#include "client/lib/table/input/input_options.h"

#include "client/lib/unicode/text.h"

const char *delimited_flag(const struct input_options *options)
{
    return options->delimiter     ? "--delimiter"
           : options->header_line ? "--header-line"
           : options->no_header   ? "--no-header"
           : options->columns     ? "--columns"
           : options->quote       ? "--quote"
                                  : NULL;
}

status input_options_check(const struct input_options *options, struct error *error)
{
    if (!options->key_column && delimited_flag(options))
        return FAIL(error, ERR_INVALID, "%s goes with --key, not --lines", delimited_flag(options));
    if (options->no_header + (options->columns != NULL) + (options->header_line > 0) > 1)
        return FAIL(error, ERR_INVALID,
                    "give only one of --no-header, --columns and --header-line. --columns is for a "
                    "file with no header, and needs no other flag to say so");
    if (options->columns && !text_is_utf8(text_from(options->columns)))
        return FAIL(error, ERR_INVALID, "--columns needs names in UTF-8");
    const char *mark = options->comment;
    if (mark && (!*mark || strpbrk(mark, " \t\r\n\"") || !text_is_utf8(text_from(mark))))
        return FAIL(error, ERR_INVALID,
                    "--comment takes what starts a comment, such as '#' or '//', with no blank or "
                    "quote in it");
    return OK;
}
