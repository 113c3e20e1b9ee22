#include "client/cli/input/whole_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/cli/input/prompt.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/text.h"
#include "client/cli/process.h"

const char *whole_file_name(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

void whole_file_free(struct whole_file *input)
{
    if (input->data) {
        explicit_bzero(input->data, input->size);
        munmap(input->data, input->room);
    }
    *input = (struct whole_file){0};
}

/* The kernel moves a mapping without copying it. So growing never needs the memory twice, and
 * leaves no copy of a secret behind. The new bytes are zero. */
static bool grow(struct whole_file *input, size_t room)
{
    void *data = input->data
                     ? mremap(input->data, input->room, room, MREMAP_MAYMOVE)
                     : mmap(NULL, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (data == MAP_FAILED)
        return false;
    input->data = data;
    input->room = room;
    return true;
}

/* Whether `fd` is a file with more than `limit` bytes left, so that there is no need to read it. */
static bool is_too_long(int fd, size_t limit)
{
    struct stat info;
    off_t at = lseek(fd, 0, SEEK_CUR);
    return at >= 0 && fstat(fd, &info) == 0 && S_ISREG(info.st_mode) &&
           info.st_size - at > (off_t)limit;
}

static ismr_result read_all(struct whole_file *input, int fd, const char *name, size_t limit)
{
    /* One byte beyond the limit shows that there is too much, and one more is the NUL. */
    size_t most = limit + 2;
    for (bool too_long = is_too_long(fd, limit); !too_long; too_long = input->size > limit) {
        size_t larger = 2 * input->room + 65536;
        if (input->size + 1 >= input->room && !grow(input, larger < most ? larger : most))
            return COMPLAIN_OF_MEMORY();
        ssize_t got = read(fd, input->data + input->size, input->room - input->size - 1);
        if (got < 0 || process_interrupted())
            return COMPLAIN(errno == EISDIR ? ISMR_INVALID : ISMR_UNAVAILABLE, "cannot read %s: %s",
                            name, strerror(errno));
        if (got == 0)
            return ISMR_OK;
        input->size += (size_t)got;
    }
    return COMPLAIN(ISMR_INVALID, "%s is too long: the limit is %s", name, SIZE_TEXT(limit));
}

ismr_result whole_file_read(struct whole_file *input, const char *path, size_t limit)
{
    if (strcmp(path, "-") == 0) {
        prompt_for_input();
        return read_all(input, STDIN_FILENO, whole_file_name(path), limit);
    }
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return COMPLAIN(ISMR_INVALID, "cannot open %s: %s", path, strerror(errno));
    ismr_result result = read_all(input, fd, path, limit);
    close(fd);
    return result;
}
