#include "client/lib/local/attributes.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* Whether `errno` says that the file system does not keep an attribute, or not for this user. */
static bool is_refusal(void)
{
    return errno == EPERM || errno == EOPNOTSUPP || errno == ENOSYS || errno == EINVAL;
}

/* An empty `path` means `fd` itself. */
static bool set_owner(struct attributes *attributes, int fd, const char *path,
                      const struct entry *entry)
{
    if (!attributes->owners || !entry->has_owner ||
        fchownat(fd, path, entry->owner, entry->group, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) == 0)
        return true;
    attributes->owners_refused++;
    return is_refusal();
}

/* A set-ID bit lends a program the rights of its owner or group, so it must not pass to another.
 * Where the stored owner is unknown, only root's rights are withheld. */
static mode_t safe_mode(int fd, const struct entry *entry)
{
    mode_t mode = entry->mode, set_ids = S_ISUID | S_ISGID;
    struct stat info;
    if (entry->type != ENTRY_FILE || !(mode & set_ids))
        return mode;
    if (fstat(fd, &info) != 0)
        return mode & ~set_ids;
    if (!entry->has_owner)
        return geteuid() == 0 ? mode & ~set_ids : mode;
    if (info.st_uid != entry->owner)
        mode &= ~(mode_t)S_ISUID;
    if (info.st_gid != entry->group)
        mode &= ~(mode_t)S_ISGID;
    return mode;
}

bool attributes_set(struct attributes *attributes, int fd, const struct entry *entry)
{
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {entry->seconds, entry->nanoseconds}};
    /* The owner comes first, since changing it clears the set-ID bits. */
    if (!set_owner(attributes, fd, "", entry))
        return false;
    mode_t mode = safe_mode(fd, entry);
    attributes->set_ids_withheld += mode != entry->mode;
    return (fchmod(fd, mode) == 0 || is_refusal()) && (futimens(fd, times) == 0 || is_refusal());
}

bool attributes_set_on_link(struct attributes *attributes, int directory, const char *path,
                            const struct entry *entry)
{
    struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {entry->seconds, entry->nanoseconds}};
    return set_owner(attributes, directory, path, entry) &&
           (utimensat(directory, path, times, AT_SYMLINK_NOFOLLOW) == 0 || is_refusal());
}

void attributes_report(const struct attributes *attributes, struct observer *observer)
{
    size_t refused = attributes->owners_refused, withheld = attributes->set_ids_withheld;
    if (refused > 0)
        observer_notice(observer, "the file system refused the stored owner of %zu file%s", refused,
                        refused == 1 ? "" : "s");
    if (withheld > 0)
        observer_notice(observer,
                        "left the set-user-ID or set-group-ID bit off %zu file%s whose owner or "
                        "group may not be the stored one%s",
                        withheld, withheld == 1 ? "" : "s",
                        attributes->owners ? "" : "; as root, --archive restores owners");
}
