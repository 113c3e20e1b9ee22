#include "client/lib/local/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "common/base/scope.h"

DIR *folder_open(int parent, const char *name)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        close_fd(&fd);
    return folder;
}

void folder_close(DIR **folder)
{
    if (*folder)
        closedir(*folder);
}

const struct dirent *folder_next(DIR *folder)
{
    const struct dirent *child;
    do {
        errno = 0;
        child = readdir(folder);
    } while (child && (strcmp(child->d_name, ".") == 0 || strcmp(child->d_name, "..") == 0));
    return child;
}

bool folder_sync(int fd)
{
    return fsync(fd) == 0 || errno == EINVAL;
}
