/* The file is an array of pages. The first two are headers, of which the one with the later
 * transaction names the root of a B-tree. All numbers are in the machine's own form. */
#include "daemon/storage/lmdb_file.h"

#include "common/base/scope.h"
#include "daemon/storage/files.h"

#define MAGIC 0xbeefc0de
#define MAX_DEPTH 32
#define MAX_KEY_BYTES 511

enum {
    PAGE_BRANCH = 1,
    PAGE_LEAF = 2,
    NODE_OVERFLOWS = 1 /* the value has pages of its own, and the node has their number */
};

/* A page of the tree goes on with the offsets of its nodes, up to `offsets_end`. */
struct page_start {
    size_t number;
    uint16_t unused, flags, offsets_end, nodes_start;
};

struct file_header {
    struct page_start page;
    uint32_t magic, version;
    size_t address, map_size;
    struct {
        uint32_t page_size; /* in the first alone */
        uint16_t flags, depth;
        size_t page_counts[3], entries, root;
    } trees[2]; /* the free pages, and the data */
    size_t last_page, transaction;
};

/* A node goes on with its key and, in a leaf, its value. In a branch, `size` is the number of a
 * page, and `flags` its high bits. */
struct node {
    uint32_t size;
    uint16_t flags, key_size;
};

struct walk {
    int fd;
    const char *path;
    uint64_t file_size, page_size, entries;
    lmdb_visitor *visit;
    void *context;
    uint8_t last_key[MAX_KEY_BYTES];
    size_t last_key_size;
};

static status ill_formed(const struct walk *walk, struct error *error)
{
    return FAIL(error, ERR_CORRUPT, "%s is damaged: a page is ill-formed", walk->path);
}

/* Keys that ascend also show that no page is reached twice, so the walk ends. */
static bool take_key(struct walk *walk, const uint8_t *key, size_t size)
{
    int order = memcmp(key, walk->last_key, min64(size, walk->last_key_size));
    if (size > MAX_KEY_BYTES || order < 0 || (order == 0 && size <= walk->last_key_size))
        return false;
    memcpy(walk->last_key, key, size);
    walk->last_key_size = size;
    return true;
}

/* The node's key lies at `at` in `page`, which lies at `offset` in the file. */
static status visit_leaf_node(struct walk *walk, struct node node, const uint8_t *page,
                              uint64_t offset, size_t at, struct error *error)
{
    struct lmdb_entry entry = {
        page + at, node.key_size, offset + at + node.key_size, node.size, {0}};
    size_t first_page, in_page = node.flags == NODE_OVERFLOWS ? sizeof first_page : node.size;
    if (node.flags > NODE_OVERFLOWS || (uint64_t)at + node.key_size + in_page > walk->page_size ||
        !take_key(walk, entry.key, entry.key_size))
        return ill_formed(walk, error);
    if (node.flags == NODE_OVERFLOWS) {
        memcpy(&first_page, page + at + node.key_size, sizeof first_page);
        if (first_page < 2 || first_page > walk->file_size / walk->page_size)
            return ill_formed(walk, error);
        entry.pages.offset = first_page * walk->page_size;
        entry.pages.size =
            divide_up(sizeof(struct page_start) + entry.size, walk->page_size) * walk->page_size;
        entry.offset = entry.pages.offset + sizeof(struct page_start);
    }
    if (entry.offset + entry.size > walk->file_size)
        return FAIL(error, ERR_CORRUPT, "%s is damaged: it has been truncated", walk->path);
    walk->entries++;
    return walk->visit(walk->context, &entry, error);
}

static status walk_page(struct walk *walk, uint64_t number, unsigned depth, struct error *error)
{
    if (depth > MAX_DEPTH || number > walk->file_size / walk->page_size)
        return ill_formed(walk, error);
    SCOPED(free_pointer) uint8_t *page = scoped_calloc(1, walk->page_size);
    if (!page)
        return FAIL_MEMORY(error);
    uint64_t offset = number * walk->page_size;
    struct page_start start;
    TRY(files_read_at(walk->fd, walk->path, offset, page, walk->page_size, error));
    memcpy(&start, page, sizeof start);
    unsigned kind = start.flags & (PAGE_BRANCH | PAGE_LEAF);
    if (start.number != number || (kind != PAGE_BRANCH && kind != PAGE_LEAF) ||
        start.offsets_end < sizeof start + sizeof(uint16_t) || start.offsets_end > walk->page_size)
        return ill_formed(walk, error);

    for (size_t i = sizeof start; i + sizeof(uint16_t) <= start.offsets_end;
         i += sizeof(uint16_t)) {
        uint16_t at;
        struct node node;
        memcpy(&at, page + i, sizeof at);
        if (at + sizeof node > walk->page_size)
            return ill_formed(walk, error);
        memcpy(&node, page + at, sizeof node);
        uint64_t child = node.size | (sizeof(size_t) > 4 ? (uint64_t)node.flags << 32 : 0);
        TRY(kind == PAGE_BRANCH
                ? walk_page(walk, child, depth + 1, error)
                : visit_leaf_node(walk, node, page, offset, at + sizeof node, error));
    }
    return OK;
}

status lmdb_walk(int fd, const char *path, uint64_t file_size, lmdb_visitor *visit, void *context,
                 struct error *error)
{
    struct walk walk = {
        .fd = fd, .path = path, .file_size = file_size, .visit = visit, .context = context};
    struct file_header headers[2];
    for (size_t i = 0; i < 2; i++) {
        TRY(files_read_at(fd, path, i * walk.page_size, &headers[i], sizeof headers[i], error));
        walk.page_size = headers[0].trees[0].page_size;
        if (headers[i].magic != MAGIC || headers[i].version != 1 || walk.page_size < 512 ||
            walk.page_size > 64 * KIB)
            return FAIL(error, ERR_CORRUPT, "%s is damaged: it has no header of LMDB", path);
    }
    const struct file_header *latest = &headers[headers[1].transaction > headers[0].transaction];
    TRY(walk_page(&walk, latest->trees[1].root, 1, error));
    return walk.entries == latest->trees[1].entries ? OK : ill_formed(&walk, error);
}
