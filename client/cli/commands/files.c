#include "client/cli/commands/files.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/input/prompt.h"
#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"
#include "client/cli/parsing/arguments.h"

static ismr_result run_put(ismr *client, const struct invocation *line)
{
    const char *store = line->operands[0], *path = line->operands[1];
    const char *name = flag_text(line, "--as");
    if (strcmp(path, "-") != 0)
        return ismr_put(client, store, path, name);
    if (!name)
        return misuse(line, "standard input has no name; give it one with --as NAME");
    prompt_for_input();
    return ismr_put_fd(client, store, STDIN_FILENO, name);
}

/* How many bytes of `data` can be escaped now. A last UTF-8 character, or a CR that a LF may
 * follow, is held back, since it may go on in the next read. */
static size_t settled_part(const char *data, size_t size)
{
    size_t start = size - 1;
    while (start > 0 && size - start < 4 && (data[start] & 0xc0) == 0x80)
        start--;
    return (data[start] & 0xc0) == 0xc0 || data[start] == '\r' ? start : size;
}

/* A thread that copies the pipe at `*fd` to standard output, escaping control characters. */
static void *show_safely(void *fd)
{
    char data[4096];
    size_t size = 0;
    for (ssize_t got; (got = read(*(int *)fd, data + size, sizeof data - size)) != 0;) {
        if (got < 0 && errno != EINTR)
            break;
        if (got < 0)
            continue;
        size += (size_t)got;
        size_t part = settled_part(data, size);
        print_lines(stdout, data, part);
        size -= part;
        memmove(data, data + part, size);
    }
    print_lines(stdout, data, size);
    return NULL;
}

static ismr_result get_to_terminal(ismr *client, const struct invocation *line)
{
    int ends[2];
    pthread_t thread;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return COMPLAIN(ISMR_UNAVAILABLE, "cannot make a pipe: %s", strerror(errno));
    progress_disable();
    bool started = pthread_create(&thread, NULL, show_safely, &ends[0]) == 0;
    ismr_result result = started ? ismr_get_fd(client, line->operands[0], line->operands[1],
                                               ends[1], flag_privacy(line))
                                 : COMPLAIN_OF_MEMORY();
    close(ends[1]);
    if (started)
        pthread_join(thread, NULL);
    close(ends[0]);
    return result;
}

static ismr_result run_get(ismr *client, const struct invocation *line)
{
    const char *store = line->operands[0], *name = line->operands[1];
    const char *path = flag_text(line, "--output");
    if (path && strcmp(path, "-") != 0)
        return ismr_get(client, store, name, path, flag_privacy(line));
    if (isatty(STDOUT_FILENO))
        return get_to_terminal(client, line);
    return ismr_get_fd(client, store, name, STDOUT_FILENO, flag_privacy(line));
}

static int list_for_script(void *context, const ismr_file *file)
{
    (void)context;
    if (strcmp(file->type, "directory") == 0)
        return 0;
    json_t *entry = json_pack("{so sI ss sI sI so*}", "name", json_name(file->name), "size",
                              (json_int_t)file->size, "type", file->type, "mode",
                              (json_int_t)file->mode, "modified", (json_int_t)file->modified,
                              "name_hex", json_exact(file->name, strlen(file->name)));
    if (file->target)
        entry = json_with(entry, "target", json_name(file->target));
    return json_print(stdout, entry) != ISMR_OK || ferror(stdout);
}

static void print_entry(const ismr_file *file)
{
    char when[32];
    struct tm parts;
    time_t modified = file->modified;
    if (!localtime_r(&modified, &parts) || !strftime(when, sizeof when, "%F %R", &parts))
        when[0] = '\0';
    progress_hide();
    printf("%10s  %16s  ", strcmp(file->type, "file") == 0 ? SIZE_TEXT(file->size) : "-", when);
    print_name(stdout, file->name);
    if (file->target) {
        fputs(" -> ", stdout);
        print_name(stdout, file->target);
    }
    puts(strcmp(file->type, "directory") == 0 ? "/" : "");
}

/* `ls` shows a directory only if it is empty, so it holds each one back until a later name settles
 * that. They form a stack, since "a.txt" sorts between "a" and "a/b", and may be a directory too.
 */
struct held_directory {
    struct held_directory *outer;
    int64_t modified;
    char name[];
};

/* Pops the directories that the name `next` settles, and prints those that are empty. A NULL `next`
 * is the end of the listing, and settles them all. */
static void settle_directories(struct held_directory **stack, const char *next)
{
    while (*stack) {
        struct held_directory *held = *stack;
        size_t size = strlen(held->name);
        bool extends = next && strncmp(next, held->name, size) == 0;
        if (extends && (uint8_t)next[size] < '/')
            return;
        if (!extends || next[size] != '/')
            print_entry(&(ismr_file){held->name, "directory", .modified = held->modified});
        *stack = held->outer;
        free(held);
    }
}

static int list_for_person(void *context, const ismr_file *file)
{
    struct held_directory **stack = context;
    settle_directories(stack, file->name);
    if (strcmp(file->type, "directory") != 0) {
        print_entry(file);
        return ferror(stdout);
    }
    size_t size = strlen(file->name) + 1;
    struct held_directory *held = malloc(sizeof *held + size);
    if (!held)
        return COMPLAIN_OF_MEMORY() != ISMR_OK;
    *held = (struct held_directory){*stack, file->modified};
    memcpy(held->name, file->name, size);
    *stack = held;
    return 0;
}

static ismr_result run_ls(ismr *client, const struct invocation *line)
{
    struct held_directory *stack = NULL;
    ismr_result result = ismr_list(client, line->operands[0],
                                   line->json ? list_for_script : list_for_person, &stack);
    settle_directories(&stack, NULL);
    return result;
}

static ismr_result run_rm(ismr *client, const struct invocation *line)
{
    return ismr_remove(client, line->operands[0], line->operands[1]);
}

const struct command file_commands[] = {
    {
        .name = "put",
        .usage = "STORE PATH",
        .least = 2,
        .most = 2,
        .summary = "Store a file or a directory tree",
        .details = "It is stored whole or not at all, in place of whatever had that name. A PATH "
                   "of - means standard input, and needs --as.",
        .example = "ismr put notes ~/letters\n"
                   "tar -c src | ismr put notes - --as src.tar",
        .flags = FLAGS(FLAG("--as", "NAME", "the name in the store (default: PATH's base name)")),
        .run = run_put,
    },
    {
        .name = "get",
        .usage = "STORE NAME",
        .least = 2,
        .most = 2,
        .summary = "Fetch a file or a tree",
        .details = "A file goes to standard output without -o; on a terminal, its control "
                   "characters are escaped. --private uses the method that moves the fewest "
                   "bytes. It hides which file is fetched, but not its rough size.",
        .example = "ismr get notes letters -o restored\n"
                   "ismr get notes letters/may.txt --private",
        .flags =
            FLAGS(FLAG("--output", "PATH", "write here, whole or not at all", "-o"), PRIVACY_FLAGS),
        .run = run_get,
    },
    {
        .name = "ls",
        .usage = "STORE",
        .least = 1,
        .most = 1,
        .summary = "List the files in a store",
        .details = "Lists files, links and empty directories. --json leaves directories out.",
        .example = "ismr ls notes",
        .run = run_ls,
    },
    {
        .name = "rm",
        .usage = "STORE NAME",
        .least = 2,
        .most = 2,
        .summary = "Remove a file or a tree",
        .details = "The daemons give its space back. After the next rotation the store's key no "
                   "longer opens "
                   "it. A recovery key still does, from an earlier image of a daemon's disk.",
        .example = "ismr rm notes letters/may.txt",
        .run = run_rm,
    },
    {0},
};
