/* A command line, parsed. Flags may stand anywhere before `--`. A function that fails has
 * complained. */
#pragma once

#include "client/cli/parsing/command.h"

/* A flag that was given, with its values. */
struct setting {
    const struct flag *flag;
    const char **values; /* of every use in order, ending with NULL */
    size_t count;
};

struct invocation {
    const struct section *sections;
    /* NULL if the line names no command. If it names only a group, that is the first operand. */
    const struct command *command;
    const char **operands; /* ending with NULL */
    size_t count;
    struct setting *settings; /* ending with a NULL flag */
    bool json;
};

/* Borrows the words. `line` needs invocation_free even after a failure. */
ismr_result invocation_parse(struct invocation *line, const struct section *sections, size_t count,
                             char **words);
void invocation_free(struct invocation *line);
/* Finds the positions of the one or two words that name the command, skipping any flags before
 * them. A position is `count` if there is no such word. */
void find_command_words(const struct section *sections, size_t count, char **words, size_t *first,
                        size_t *second);
/* Complains of bad usage, and shows the right one. */
ismr_result misuse(const struct invocation *line, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

bool flag_given(const struct invocation *line, const char *name);
/* Both give NULL for a flag that was not given. */
const char *flag_text(const struct invocation *line, const char *name);
const char *const *flag_list(const struct invocation *line, const char *name);
/* Parses a flag's value as a number from 1 to `most`, which may end in K, M or G for powers of
 * 1024. `*value` is 0 if the flag was not given. */
ismr_result flag_number(const struct invocation *line, const char *name, uint64_t most,
                        uint64_t *value);
/* Parses decimal digits, with no suffix. `what` names the argument in a complaint. */
ismr_result parse_number(const char *what, const char *text, uint64_t *value);
