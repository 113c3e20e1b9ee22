#include "client/lib/local/extract.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "client/lib/local/folder.h"
#include "client/lib/local/placement.h"
#include "common/base/bytes.h"
#include "common/base/scope.h"

/* What has been done for a node that is a file. */
struct progress {
    bool created;
    uint64_t end;    /* of the furthest write */
    size_t original; /* the node that it is to be a hard link to, or 0, since the root is none */
};

struct extraction {
    struct outline outline;
    struct target target;
    struct placement placement;
    struct attributes attributes;
    struct observer *observer;
    struct progress *files; /* one for each node */
    int file_fd;            /* the file of `open_node`, or -1 */
    size_t open_node;
};

/* A name that a file may share with others. It can only do so within one file system. */
struct shared_name {
    uint64_t file[5];
    size_t node;
};

static int by_file(const void *a, const void *b)
{
    const struct shared_name *left = a, *right = b;
    int order = memcmp(left->file, right->file, sizeof left->file);
    return order != 0 ? order : (left->node > right->node) - (left->node < right->node);
}

static status find_hard_links(struct extraction *extraction, struct error *error)
{
    SCOPED(buffer_free) struct buffer list = {0};
    TRY(buffer_reserve(&list, 0, error));
    for (size_t node = 0; node < outline_size(&extraction->outline); node++) {
        const struct entry *entry = outline_node(&extraction->outline, node)->entry;
        if (!entry || entry->type != ENTRY_FILE || entry->hard_link == 0)
            continue;
        struct shared_name name = {{entry->hard_link, entry->size, (uint64_t)entry->seconds,
                                    entry->nanoseconds,
                                    (uint64_t)placement_scratch(&extraction->placement, node)},
                                   node};
        TRY(buffer_append(&list, &name, sizeof name, error));
    }
    struct shared_name *names = (struct shared_name *)list.data;
    size_t count = list.size / sizeof *names;
    qsort(names, count, sizeof *names, by_file);
    for (size_t first = 0, i = 1; i < count; i++) {
        if (memcmp(names[first].file, names[i].file, sizeof names->file) == 0)
            extraction->files[names[i].node].original = names[first].node;
        else
            first = i;
    }
    return OK;
}

status extraction_begin(struct extraction **extraction, const struct listing *listing,
                        const char *name, const char *target, struct extract_options options,
                        struct observer *observer, struct error *error)
{
    struct extraction *own = *extraction = calloc(1, sizeof *own);
    if (!own)
        return FAIL_MEMORY(error);
    own->file_fd = own->target.base = -1;
    own->observer = observer;
    own->attributes.owners = options.archive && geteuid() == 0;
    TRY(outline_make(&own->outline, listing, name, error));
    own->files = calloc(outline_size(&own->outline), sizeof *own->files);
    if (!own->files)
        return FAIL_MEMORY(error);
    bool is_tree = node_type(outline_node(&own->outline, 0)) == ENTRY_DIRECTORY;
    TRY(target_choose(&own->target, target, name, is_tree, options.merge, observer, error));
    TRY(placement_begin(&own->placement, &own->outline, &own->target, observer, error));
    return options.archive ? find_hard_links(own, error) : OK;
}

bool extraction_wants(const struct extraction *extraction, size_t entry)
{
    return extraction->files[outline_index_of(&extraction->outline, entry)].original == 0;
}

static status close_file(struct extraction *extraction, struct error *error)
{
    int fd = extraction->file_fd;
    extraction->file_fd = -1;
    if (fd >= 0 && close(fd) != 0)
        return placement_fail(&extraction->placement, extraction->open_node, error);
    return OK;
}

static status open_file(struct extraction *extraction, size_t node, struct error *error)
{
    if (extraction->file_fd >= 0 && extraction->open_node == node)
        return OK;
    TRY(close_file(extraction, error));
    char path[PATH_MAX];
    const struct placement *placement = &extraction->placement;
    /* O_EXCL catches two names that this file system takes for one. */
    int creation = extraction->files[node].created ? 0 : O_CREAT | O_EXCL;
    extraction->file_fd =
        openat(placement_scratch(placement, node), placement_path(placement, node, path),
               O_WRONLY | O_NOFOLLOW | O_CLOEXEC | creation, 0600);
    if (extraction->file_fd < 0)
        return placement_fail(placement, node, error);
    extraction->open_node = node;
    extraction->files[node].created = true;
    return OK;
}

status extraction_write(struct extraction *extraction, size_t entry, uint64_t offset,
                        const uint8_t *data, size_t length, struct error *error)
{
    size_t node = outline_index_of(&extraction->outline, entry);
    struct progress *file = &extraction->files[node];
    if (file->original != 0 || length == 0)
        return OK;
    TRY(open_file(extraction, node, error));
    for (size_t done = 0; done < length;) {
        ssize_t written =
            pwrite(extraction->file_fd, data + done, length - done, (off_t)(offset + done));
        if (written < 0 && errno != EINTR)
            return placement_fail(&extraction->placement, node, error);
        done += written < 0 ? 0 : (size_t)written;
    }
    file->end = max64(file->end, offset + length);
    return OK;
}

static status finish_file(struct extraction *extraction, size_t node, bool sync,
                          struct error *error)
{
    const struct entry *entry = outline_node(&extraction->outline, node)->entry;
    TRY(open_file(extraction, node, error));
    int fd = extraction->file_fd;
    if ((extraction->files[node].end != entry->size && ftruncate(fd, (off_t)entry->size) != 0) ||
        !attributes_set(&extraction->attributes, fd, entry) || (sync && fsync(fd) != 0))
        return placement_fail(&extraction->placement, node, error);
    return close_file(extraction, error);
}

static status make_hard_link(struct extraction *extraction, size_t node, struct error *error)
{
    const struct placement *placement = &extraction->placement;
    char original[PATH_MAX], path[PATH_MAX];
    int scratch = placement_scratch(placement, node);
    if (linkat(scratch, placement_path(placement, extraction->files[node].original, original),
               scratch, placement_path(placement, node, path), 0) == 0)
        return OK;
    status result = placement_fail(placement, node, error);
    return FAIL(error, result, "%s; it is a hard link, and is a copy without --archive",
                error->message);
}

static status finish_file_or_link(struct extraction *extraction, size_t node, bool sync,
                                  struct error *error)
{
    const struct placement *placement = &extraction->placement;
    const struct entry *entry = outline_node(&extraction->outline, node)->entry;
    if (entry->type == ENTRY_FILE)
        return extraction->files[node].original != 0 ? make_hard_link(extraction, node, error)
                                                     : finish_file(extraction, node, sync, error);
    char path[PATH_MAX];
    int scratch = placement_scratch(placement, node);
    if (symlinkat(entry->target, scratch, placement_path(placement, node, path)) != 0 ||
        !attributes_set_on_link(&extraction->attributes, scratch, path, entry))
        return placement_fail(placement, node, error);
    return OK;
}

static status finish_directory(struct extraction *extraction, size_t node, bool sync,
                               struct error *error)
{
    const struct placement *placement = &extraction->placement;
    const struct entry *entry = outline_node(&extraction->outline, node)->entry;
    if (placement_enters(placement, node))
        return OK;
    char path[PATH_MAX];
    SCOPED(close_fd)
    int fd = openat(placement_scratch(placement, node), placement_path(placement, node, path),
                    O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 ||
        (entry && !placement_sets_attributes(placement, node) &&
         !attributes_set(&extraction->attributes, fd, entry)) ||
        (sync && !folder_sync(fd)))
        return placement_fail(placement, node, error);
    return OK;
}

status extraction_finish(struct extraction *extraction, struct error *error)
{
    const struct outline *outline = &extraction->outline;
    bool few = outline_size(outline) <= FEW_TO_SYNC;
    for (size_t node = 0; node < outline_size(outline); node++) {
        if (node_type(outline_node(outline, node)) != ENTRY_DIRECTORY)
            TRY(finish_file_or_link(extraction, node, few, error));
        if (node % 1024 == 1023)
            TRY(observer_poll(extraction->observer, error));
    }
    /* Backwards, so that no directory's mode bars the way to those in it. */
    for (size_t node = outline_size(outline); node-- > 0;)
        if (node_type(outline_node(outline, node)) == ENTRY_DIRECTORY)
            TRY(finish_directory(extraction, node, few, error));
    /* All is on disk before anything gets its name, so a crash leaves no name without its data. */
    if (!few)
        TRY(placement_sync(&extraction->placement, error));
    TRY(placement_finish(&extraction->placement, &extraction->attributes, error));
    attributes_report(&extraction->attributes, extraction->observer);
    return OK;
}

void extraction_end(struct extraction **extraction)
{
    struct extraction *own = *extraction;
    if (!own)
        return;
    close_fd(&own->file_fd);
    placement_end(&own->placement);
    close_fd(&own->target.base);
    outline_free(&own->outline);
    free(own->files);
    free(own);
    *extraction = NULL;
}
