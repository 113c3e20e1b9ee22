#include "client/cli/commands/files/get.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "client/cli/commands/shared_flags.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"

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

ismr_result run_get(ismr *client, const struct invocation *line)
{
    const char *store = line->operands[0], *name = line->operands[1];
    const char *path = flag_text(line, "--output");
    bool to_path = path && strcmp(path, "-") != 0;
    const char *needs_path = flag_given(line, "--merge")     ? "--merge"
                             : flag_given(line, "--archive") ? "--archive"
                                                             : NULL;
    if (needs_path && !to_path)
        return misuse(line, "%s needs -o PATH", needs_path);

    CHECK(flag_pass_on(client, line, "--range"));
    CHECK(flag_pass_on(client, line, "--merge"));
    CHECK(flag_pass_on(client, line, "--archive"));
    if (to_path)
        return ismr_get(client, store, name, path, flag_privacy(line));
    if (isatty(STDOUT_FILENO))
        return get_to_terminal(client, line);
    return ismr_get_fd(client, store, name, STDOUT_FILENO, flag_privacy(line));
}
