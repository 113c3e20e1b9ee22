#include "client/lib/local/placement.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "client/lib/local/folder.h"
#include "client/lib/local/walk.h"
#include "common/base/scope.h"

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
#define NO_SCRATCH SIZE_MAX

/* How a node gets into the target. */
enum action {
    GO_WITH_PARENT,
    ADD,
    REPLACE,            /* neither it nor what is there is a directory, so one rename does it */
    REPLACE_OTHER_KIND, /* one of the two is, so what is there must be removed first */
    ENTER,              /* both are, so the one that is there stays */
};

struct place {
    enum action action;
    size_t scratch; /* in which it is built; NO_SCRATCH if it is entered and nothing goes in */
    int refusal;    /* the errno for writing in a directory that is entered, or 0 */
    bool unlocked;  /* it was read-only, and `locked_mode` is to be put back */
    mode_t locked_mode;
};

struct scratch {
    int holder, fd; /* it is `name` in the directory `holder` */
    char name[sizeof SCRATCH_PREFIX + SCRATCH_DIGITS];
    size_t top; /* the node that is called "x" in it */
    bool removed;
};

static struct place *place_of(const struct placement *placement, size_t node)
{
    return (struct place *)placement->places.data + node;
}

static size_t scratch_count(const struct placement *placement)
{
    return placement->scratches.size / sizeof(struct scratch);
}

static struct scratch *scratch_at(const struct placement *placement, size_t index)
{
    return (struct scratch *)placement->scratches.data + index;
}

static bool is_directory(const struct placement *placement, size_t node)
{
    return node_type(outline_node(placement->outline, node)) == ENTRY_DIRECTORY;
}

int placement_scratch(const struct placement *placement, size_t node)
{
    return scratch_at(placement, place_of(placement, node)->scratch)->fd;
}

/* The path always fits, since "x" is no longer than the name that it replaces. */
char *placement_path(const struct placement *placement, size_t node, char path[PATH_MAX])
{
    const struct node *own = outline_node(placement->outline, node);
    size_t top = scratch_at(placement, place_of(placement, node)->scratch)->top;
    size_t skipped = outline_node(placement->outline, top)->length;
    snprintf(path, PATH_MAX, "x%.*s", (int)(own->length - skipped), own->name + skipped);
    return path;
}

bool placement_enters(const struct placement *placement, size_t node)
{
    return place_of(placement, node)->action == ENTER;
}

/* Moving a directory takes write access to it, and moving things into one changes its time. */
bool placement_sets_attributes(const struct placement *placement, size_t node)
{
    return is_directory(placement, node) && place_of(placement, node)->action != GO_WITH_PARENT;
}

/* Fails with a message that has the node's path in the target between `before` and `after`. */
static status fail_at(const struct placement *placement, size_t node, const char *before,
                      const char *after, struct error *error)
{
    const struct node *own = outline_node(placement->outline, node);
    size_t skipped = outline_node(placement->outline, 0)->length;
    status kind = errno == EFBIG ? ERR_UNAVAILABLE : local_failure();
    return FAIL_ERRNO(error, kind, "%s%s%.*s%s", before, placement->target->path,
                      (int)(own->length - skipped), own->name + skipped, after);
}

status placement_fail(const struct placement *placement, size_t node, struct error *error)
{
    return fail_at(placement, node, "cannot write ", "", error);
}

/* ---- Finding a node in the target ---- */

/* Gives the directory of a node in the target, which stays open until the next call, or -1. */
static int open_in_target(struct placement *placement, size_t node)
{
    if (placement->open_fd >= 0 && placement->open_node == node)
        return placement->open_fd;
    const struct node *own = outline_node(placement->outline, node);
    size_t skipped = outline_node(placement->outline, 0)->length;
    char path[PATH_MAX], *position;
    snprintf(path, sizeof path, "%.*s", (int)(own->length - skipped), own->name + skipped);
    close_fd(&placement->open_fd);
    int fd = openat(placement->target->base, placement->target->leaf, DIRECTORY_FLAGS);
    for (const char *part = strtok_r(path, "/", &position); part && fd >= 0;
         part = strtok_r(NULL, "/", &position)) {
        int child = openat(fd, part, DIRECTORY_FLAGS);
        close(fd);
        fd = child;
    }
    placement->open_node = node;
    return placement->open_fd = fd;
}

/* Likewise gives the directory that holds a node, and the node's name in it. */
static int open_holder(struct placement *placement, size_t node, char leaf[PATH_MAX])
{
    const struct node *own = outline_node(placement->outline, node);
    if (node == 0) {
        snprintf(leaf, PATH_MAX, "%s", placement->target->leaf);
        return placement->target->base;
    }
    size_t skipped = outline_node(placement->outline, own->parent)->length + 1;
    snprintf(leaf, PATH_MAX, "%.*s", (int)(own->length - skipped), own->name + skipped);
    return open_in_target(placement, own->parent);
}

/* ---- Planning ---- */

/* Whoever else can write in the holder could have swapped a new scratch directory for their own, so
 * root takes over one that it does not own. That fails only where the file system picks owners. */
static void take_over(int fd)
{
    struct stat info;
    if (fstat(fd, &info) == 0 && info.st_uid != geteuid() && fchown(fd, geteuid(), getegid()) == 0)
        fchmod(fd, 0700);
}

/* Makes a scratch directory in `holder` for a node and what lies under it. */
static status add_scratch(struct placement *placement, size_t node, int holder, struct error *error)
{
    struct scratch scratch = {.fd = -1, .top = node};
    snprintf(scratch.name, sizeof scratch.name, SCRATCH_PREFIX "%0*x", SCRATCH_DIGITS,
             randombytes_random());
    TRY(buffer_reserve(&placement->scratches, sizeof scratch, error));
    scratch.holder = fcntl(holder, F_DUPFD_CLOEXEC, 0);
    bool made = scratch.holder >= 0 && mkdirat(holder, scratch.name, 0700) == 0;
    if (made)
        scratch.fd = openat(holder, scratch.name, DIRECTORY_FLAGS);
    if (scratch.fd < 0) {
        status result = placement_fail(placement, node, error);
        if (made)
            unlinkat(holder, scratch.name, AT_REMOVEDIR);
        close_fd(&scratch.holder);
        return result;
    }
    take_over(scratch.fd);
    place_of(placement, node)->scratch = scratch_count(placement);
    return buffer_append(&placement->scratches, &scratch, sizeof scratch, error);
}

/* Whether a rename from `holder` can neither reach into nor replace what `info` describes. A bind
 * mount shows only in the attribute, and a btrfs subvolume only in the device. */
static bool is_mount_point(int holder, const struct statx *info)
{
    struct stat outer;
    return (info->stx_attributes & STATX_ATTR_MOUNT_ROOT) ||
           (S_ISDIR(info->stx_mode) && fstat(holder, &outer) == 0 &&
            outer.st_dev != makedev(info->stx_dev_major, info->stx_dev_minor));
}

static status plan_entering(struct placement *placement, size_t node, bool mounted, mode_t mode,
                            struct error *error)
{
    struct place *place = place_of(placement, node);
    int fd = open_in_target(placement, node);
    if (fd < 0)
        return placement_fail(placement, node, error);
    place->action = ENTER;
    place->refusal = faccessat(fd, ".", W_OK | X_OK, AT_EACCESS) == 0 ? 0 : errno;
    /* An earlier get may have restored it read-only. Only its owner can unlock it. */
    if (place->refusal == EACCES && fchmod(fd, mode | S_IRWXU) == 0) {
        place->refusal = 0;
        place->unlocked = true;
        place->locked_mode = mode;
    }
    if (mounted)
        place->scratch = NO_SCRATCH;
    return place->scratch == NO_SCRATCH && !place->refusal ? add_scratch(placement, node, fd, error)
                                                           : OK;
}

/* Returns false and sets `errno` unless the directory is empty. */
static bool is_empty(int holder, const char *leaf)
{
    SCOPED(folder_close) DIR *folder = folder_open(holder, leaf);
    if (folder && folder_next(folder))
        errno = ENOTEMPTY;
    return errno == 0;
}

/* Plans for the root, or for a node whose parent is entered. */
static status plan(struct placement *placement, size_t node, int refusal, struct error *error)
{
    char leaf[PATH_MAX];
    struct statx info;
    int holder = open_holder(placement, node, leaf);
    bool exists = holder >= 0 &&
                  statx(holder, leaf, AT_SYMLINK_NOFOLLOW, STATX_TYPE | STATX_MODE, &info) == 0;
    if (!exists && (holder < 0 || errno != ENOENT))
        return placement_fail(placement, node, error);
    bool over_directory = exists && S_ISDIR(info.stx_mode);
    bool mounted = exists && is_mount_point(holder, &info);
    if (over_directory && is_directory(placement, node))
        return plan_entering(placement, node, mounted, info.stx_mode & 07777, error);

    errno = mounted ? EBUSY : refusal;
    if (errno != 0)
        return placement_fail(placement, node, error);
    if (over_directory && !is_empty(holder, leaf))
        return fail_at(placement, node, "cannot put a file in place of the directory ",
                       "; move that away first", error);
    place_of(placement, node)->action = !exists ? ADD
                                        : over_directory || is_directory(placement, node)
                                            ? REPLACE_OTHER_KIND
                                            : REPLACE;
    return node == 0 ? add_scratch(placement, node, holder, error) : OK;
}

static status begin_node(struct placement *placement, size_t node, struct error *error)
{
    const struct node *own = outline_node(placement->outline, node);
    struct place parent = {.action = ENTER, .scratch = NO_SCRATCH};
    if (node > 0)
        parent = *place_of(placement, own->parent);
    struct place place = {.action = GO_WITH_PARENT, .scratch = parent.scratch};
    TRY(buffer_append(&placement->places, &place, sizeof place, error));
    if (parent.action == ENTER)
        TRY(plan(placement, node, parent.refusal, error));

    char path[PATH_MAX];
    if (is_directory(placement, node) && place_of(placement, node)->scratch != NO_SCRATCH &&
        mkdirat(placement_scratch(placement, node), placement_path(placement, node, path),
                own->entry ? 0700 : 0777) != 0)
        return placement_fail(placement, node, error);
    return OK;
}

status placement_begin(struct placement *placement, const struct outline *outline,
                       const struct target *target, struct observer *observer, struct error *error)
{
    *placement = (struct placement){.outline = outline, .target = target, .open_fd = -1};
    for (size_t node = 0; node < outline_size(outline); node++) {
        TRY(begin_node(placement, node, error));
        if (node % 1024 == 1023)
            TRY(observer_poll(observer, error));
    }
    return OK;
}

/* ---- Moving ---- */

static bool rename_to_new(int from, const char *old, int to, const char *new)
{
    /* Some file systems do not know the flag. */
    return renameat2(from, old, to, new, RENAME_NOREPLACE) == 0 ||
           (errno == EINVAL && renameat(from, old, to, new) == 0);
}

static bool move_in(struct placement *placement, size_t node)
{
    enum action action = place_of(placement, node)->action;
    if (action == GO_WITH_PARENT || action == ENTER)
        return true;
    char path[PATH_MAX], leaf[PATH_MAX];
    int scratch = placement_scratch(placement, node), holder = open_holder(placement, node, leaf);
    placement_path(placement, node, path);
    if (holder < 0 ||
        (action == REPLACE_OTHER_KIND &&
         unlinkat(holder, leaf, is_directory(placement, node) ? 0 : AT_REMOVEDIR) != 0 &&
         errno != ENOENT))
        return false;
    /* A lone file replaces its target whenever that came to be. In a tree, a file that has
     * appeared since the plan was made is someone else's. */
    if (action == REPLACE || (node == 0 && !is_directory(placement, node)))
        return renameat(scratch, path, holder, leaf) == 0;
    return rename_to_new(scratch, path, holder, leaf);
}

/* Takes back the nodes before `end` that replaced nothing. */
static void move_out(struct placement *placement, size_t end)
{
    char path[PATH_MAX], leaf[PATH_MAX];
    for (size_t node = 0; node < end; node++) {
        int holder =
            place_of(placement, node)->action == ADD ? open_holder(placement, node, leaf) : -1;
        if (holder >= 0)
            renameat(holder, leaf, placement_scratch(placement, node),
                     placement_path(placement, node, path));
    }
}

/* Removes the scratch directories that are empty. Returns whether none is left. */
static bool remove_empty_scratches(struct placement *placement)
{
    bool all = true;
    for (size_t i = 0; i < scratch_count(placement); i++) {
        struct scratch *scratch = scratch_at(placement, i);
        if (!scratch->removed)
            scratch->removed = unlinkat(scratch->holder, scratch->name, AT_REMOVEDIR) == 0;
        all &= scratch->removed;
    }
    return all;
}

/* `moved` says that only the stand-ins of entered directories are left in them. */
static void remove_scratches(struct placement *placement, bool moved)
{
    char path[PATH_MAX];
    size_t count = placement->places.size / sizeof(struct place);
    if (remove_empty_scratches(placement))
        return;
    for (size_t node = 0; node < count && !moved; node++)
        if (is_directory(placement, node) && place_of(placement, node)->scratch != NO_SCRATCH)
            fchmodat(placement_scratch(placement, node), placement_path(placement, node, path),
                     0700, 0);
    for (size_t node = count; node-- > 0;) {
        const struct place *place = place_of(placement, node);
        if (place->scratch != NO_SCRATCH && (!moved || place->action == ENTER))
            unlinkat(placement_scratch(placement, node), placement_path(placement, node, path),
                     is_directory(placement, node) ? AT_REMOVEDIR : 0);
    }
    remove_empty_scratches(placement);
}

status placement_sync(const struct placement *placement, struct error *error)
{
    for (size_t i = 0; i < scratch_count(placement); i++)
        if (syncfs(scratch_at(placement, i)->fd) != 0)
            return placement_fail(placement, scratch_at(placement, i)->top, error);
    return OK;
}

static bool settle_directory(struct placement *placement, size_t node,
                             struct attributes *attributes, bool sync)
{
    const struct entry *entry = outline_node(placement->outline, node)->entry;
    struct place *place = place_of(placement, node);
    if (place->refusal)
        return true; /* it is not this user's to change */
    int fd = open_in_target(placement, node);
    if (fd < 0 || (entry ? !attributes_set(attributes, fd, entry)
                         : place->unlocked && fchmod(fd, place->locked_mode) != 0))
        return false;
    place->unlocked = false;
    return !sync || folder_sync(fd);
}

static status settle_directories(struct placement *placement, struct attributes *attributes,
                                 struct error *error)
{
    size_t count = 0;
    for (size_t node = 0; node < outline_size(placement->outline); node++)
        count += placement_sets_attributes(placement, node);
    bool few = count <= FEW_TO_SYNC;
    /* Backwards, so that no directory's mode bars the way to those in it. */
    for (size_t node = outline_size(placement->outline); node-- > 0;)
        if (placement_sets_attributes(placement, node) &&
            !settle_directory(placement, node, attributes, few))
            return placement_fail(placement, node, error);
    if (few && place_of(placement, 0)->action == ENTER)
        return OK;
    /* A directory can be writable and yet not readable, which syncing it takes. */
    SCOPED(close_fd) int base = few ? openat(placement->target->base, ".", DIRECTORY_FLAGS) : -1;
    if (base < 0)
        return placement_sync(placement, error);
    return folder_sync(base) ? OK : placement_fail(placement, 0, error);
}

status placement_finish(struct placement *placement, struct attributes *attributes,
                        struct error *error)
{
    /* A directory that was opened for the plan may have been moved away since. */
    close_fd(&placement->open_fd);
    for (size_t node = 0; node < outline_size(placement->outline); node++) {
        if (!move_in(placement, node)) {
            status result = placement_fail(placement, node, error);
            move_out(placement, node);
            return result;
        }
    }
    remove_scratches(placement, true);
    return settle_directories(placement, attributes, error);
}

void placement_end(struct placement *placement)
{
    if (!placement->outline)
        return;
    remove_scratches(placement, false);
    for (size_t node = placement->places.size / sizeof(struct place); node-- > 0;) {
        const struct place *place = place_of(placement, node);
        int fd = place->unlocked ? open_in_target(placement, node) : -1;
        if (fd >= 0)
            fchmod(fd, place->locked_mode);
    }
    for (size_t i = 0; i < scratch_count(placement); i++) {
        close_fd(&scratch_at(placement, i)->fd);
        close_fd(&scratch_at(placement, i)->holder);
    }
    close_fd(&placement->open_fd);
    buffer_free(&placement->places);
    buffer_free(&placement->scratches);
}
