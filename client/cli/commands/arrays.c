#include "client/cli/commands/arrays.h"

#include <stdlib.h>
#include <unistd.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/input/whole_file.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"

static ismr_result run_write(ismr *client, const struct invocation *line)
{
    uint64_t index;
    CHECK(parse_number("an index", line->operands[1], &index));
    struct whole_file input = {0};
    ismr_result result = whole_file_read(&input, "-", ISMR_MAX_SLOT_SIZE);
    if (result == ISMR_OK)
        result = ismr_write(client, line->operands[0], index, input.data, input.size);
    whole_file_free(&input);
    return result;
}

static int print_slot(void *context, uint64_t index, const void *data, size_t size)
{
    (void)context, (void)index;
    progress_disable();
    if (isatty(STDOUT_FILENO))
        print_lines(stdout, data, size);
    else if (size > 0)
        fwrite(data, 1, size, stdout);
    return ferror(stdout);
}

static ismr_result run_read(ismr *client, const struct invocation *line)
{
    size_t count = line->count - 1;
    uint64_t *indexes = calloc(count, sizeof *indexes);
    ismr_result result = indexes ? ISMR_OK : COMPLAIN_OF_MEMORY();
    for (size_t i = 0; i < count && result == ISMR_OK; i++)
        result = parse_number("an index", line->operands[i + 1], &indexes[i]);
    if (result == ISMR_OK)
        result = ismr_read(client, line->operands[0], indexes, count, flag_privacy(line),
                           print_slot, NULL);
    free(indexes);
    return result;
}

const struct command array_commands[] = {
    {
        .name = "write",
        .usage = "STORE INDEX",
        .least = 2,
        .most = 2,
        .summary = "Put standard input into one slot",
        .details = "The store must have been made with --slots. Indexes start at 0.",
        .example = "echo hello | ismr write cells 7",
        .flags = FLAGS(QUORUM_FLAG),
        .run = run_write,
    },
    {
        .name = "read",
        .usage = "STORE INDEX...",
        .least = 2,
        .most = ANY_NUMBER,
        .summary = "Print slots",
        .details = "Prints exactly the bytes written, slot after slot, and nothing for an "
                   "unwritten one. On a terminal, control characters are escaped.",
        .example = "ismr read cells 7 8 --private",
        .flags = FLAGS(PRIVACY_FLAGS),
        .run = run_read,
    },
    {0},
};
