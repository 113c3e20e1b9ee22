#include "client/gateway/objects/outflow.h"

#include "client/gateway/objects/place.h"
#include "client/lib/store/unpacker.h"
#include "common/base/scope.h"
#include "common/base/thread.h"

#define WINDOW_BYTES (8 * MIB)
/* Slow clients may hold all the room for windows. The others then get small ones, one at a time. */
#define SMALL_WINDOW_BYTES MIB
/* What a fetch needs besides two copies of its bytes. */
#define PLAIN_FETCH_BYTES (512 * KIB)
#define PRIVATE_FETCH_BYTES (12 * MIB)

struct window {
    struct outflow *outflow;
    struct share room;
    struct buffer data;
    struct byte_range range; /* in the object. Its length is 0 if the window is not in use */
    size_t taken;

    struct unpacker unpacker;
    pthread_t thread;
    bool running;
    struct error error;
};

struct outflow {
    struct bucket *bucket;
    const char *key;
    range_chooser *choose;
    void *context;
    struct listing file;
    struct object object;
    struct byte_range rest; /* that is in no window yet */
    struct window windows[2];
    unsigned current;
};

/* Moves an offset in the file back to where an extent begins, as far as `least`. An extent is
 * fetched whole, so one that two windows shared would be fetched twice. */
static uint64_t extent_start(const struct outflow *outflow, uint64_t offset, uint64_t least)
{
    const struct run *run = entry_runs(&outflow->file, listing_entries(&outflow->file));
    uint64_t at = offset;
    for (; at >= run->length; run++)
        at -= run->length;
    uint64_t back =
        run->position == HOLE ? 0 : min64(at, (run->position + at) % outflow->bucket->group_bytes);
    return offset - back > least ? offset - back : offset;
}

/* Gives a window the next of the wanted bytes. Unless it is `needed` now, it stays out of use if
 * there is no room for it. */
static status assign(struct window *window, bool needed, struct error *error)
{
    struct outflow *outflow = window->outflow;
    struct byte_range *rest = &outflow->rest;
    uint64_t length = min64(rest->length, WINDOW_BYTES);
    window->taken = window->range.length = 0;
    if (length > window->room.amount && (length > SMALL_WINDOW_BYTES || !needed) &&
        !share_take(&window->room, &outflow->bucket->all->unsent, length, 0))
        length = needed ? SMALL_WINDOW_BYTES : 0;
    if (length == 0 || length > window->data.capacity || !window->room.budget)
        buffer_free(&window->data);
    if (length == 0) {
        share_return(&window->room);
        return OK;
    }
    TRY(buffer_reserve(&window->data, length, error));
    if (length < rest->length)
        length = extent_start(outflow, rest->first + length, rest->first) - rest->first;
    window->range = (struct byte_range){rest->first, length};
    *rest = (struct byte_range){rest->first + length, rest->length - length};
    return OK;
}

static status plan(struct window *window, struct store *store, struct error *error)
{
    const struct outflow *outflow = window->outflow;
    const struct entry *file = listing_entries(&outflow->file);
    for (size_t i = 0; i < file->run_count; i++) {
        if (entry_runs(&outflow->file, file)[i].position == HOLE) {
            memset(window->data.data, 0, window->range.length);
            break;
        }
    }
    window->unpacker = (struct unpacker){.listing = &outflow->file,
                                         .memory = window->data.data,
                                         .privacy = outflow->bucket->all->privacy};
    return unpacker_plan(&window->unpacker, store,
                         (struct run){window->range.first, window->range.length}, error);
}

/* After a change has overtaken it, this goes on with the bytes that it lacks. */
static status fetch(struct window *window, struct store *store, struct error *error)
{
    struct buckets *all = window->outflow->bucket->all;
    SCOPED(share_return) struct share share = {0};
    if (!window->unpacker.listing) {
        status result = plan(window, store, error);
        if (result != OK) {
            unpacker_free(&window->unpacker);
            return result;
        }
    }
    share_take(&share, &all->fetching,
               2 * window->range.length + (all->privacy ? PRIVATE_FETCH_BYTES : PLAIN_FETCH_BYTES),
               UNTIL_FREE);
    return unpacker_run(&window->unpacker, store, window->range.length, error);
}

static status is_replaced(const struct outflow *outflow, struct store *store, bool *replaced,
                          struct error *error)
{
    SCOPED(listing_free) struct listing files = {0};
    SCOPED(object_free) struct object now = {0};
    TRY(key_find(&store->directory, outflow->key, &files, error));
    if (listing_size(&files) > 0)
        TRY(object_of_entry(&now, &files, listing_entries(&files), error));
    *replaced = memcmp(now.content_id, outflow->object.content_id, CONTENT_ID_BYTES) != 0;
    return OK;
}

/* The file goes by another name, since the unpacker's messages reach the log. */
static status find(struct outflow *outflow, struct store *store, struct error *error)
{
    SCOPED(listing_free) struct listing files = {0};
    listing_free(&outflow->file);
    TRY(key_require(&store->directory, outflow->key, &files, &outflow->object, error));
    return listing_copy(&outflow->file, &files, listing_entries(&files), "the object", error);
}

static status read_first(struct store *store, void *context, struct error *error)
{
    struct outflow *outflow = context;
    struct window *window = &outflow->windows[0];
    /* Nothing has been output, so a plain read can turn to whatever has the key now. A private one
     * would show by its new size that its object had changed. */
    bool afresh = !window->unpacker.listing;
    if (!afresh && !outflow->bucket->all->privacy)
        TRY(is_replaced(outflow, store, &afresh, error));
    if (afresh) {
        unpacker_free(&window->unpacker);
        TRY(find(outflow, store, error));
        TRY(outflow->choose(outflow->context, &outflow->object, &outflow->rest, error));
        TRY(assign(window, true, error));
    }
    return window->range.length > 0 ? fetch(window, store, error) : OK;
}

static status read_later(struct store *store, void *context, struct error *error)
{
    struct window *window = context;
    bool replaced = false;
    if (!window->unpacker.listing)
        TRY(is_replaced(window->outflow, store, &replaced, error));
    store->final = replaced;
    if (replaced)
        return FAIL(error, ERR_UNAVAILABLE, "the object changed while it was being read");
    return fetch(window, store, error);
}

static void *fill(void *argument)
{
    struct window *window = argument;
    window->error.status =
        bucket_read(window->outflow->bucket, true, read_later, window, &window->error);
    unpacker_free(&window->unpacker);
    return NULL;
}

/* Starts on a window that is not in use. */
static status launch(struct window *window, bool needed, struct error *error)
{
    TRY(assign(window, needed, error));
    if (window->range.length == 0)
        return OK;
    window->running = thread_start(&window->thread, fill, window) == 0;
    if (!window->running)
        fill(window);
    return OK;
}

static void await(struct window *window)
{
    if (window->running)
        pthread_join(window->thread, NULL);
    window->running = false;
}

status outflow_open(struct outflow **opened, struct bucket *bucket, const char *key, bool content,
                    range_chooser *choose, void *context, struct error *error)
{
    struct outflow *outflow = *opened = calloc(1, sizeof *outflow);
    if (!outflow)
        return FAIL_MEMORY(error);
    *outflow = (struct outflow){bucket, key, choose, context,
                                .windows = {{.outflow = outflow}, {.outflow = outflow}}};
    status result = bucket_read(bucket, content, read_first, outflow, error);
    unpacker_free(&outflow->windows[0].unpacker);
    return result == OK ? launch(&outflow->windows[1], false, error) : result;
}

struct object *outflow_object(struct outflow *outflow)
{
    return &outflow->object;
}

/* Moves on from a window that has been taken, which then fetches the one after next. */
static status advance(struct outflow *outflow, struct error *error)
{
    struct window *spent = &outflow->windows[outflow->current];
    struct window *other = &outflow->windows[!outflow->current];
    if (other->range.length == 0) {
        TRY(launch(spent, true, error));
        return launch(other, false, error);
    }
    outflow->current = !outflow->current;
    return launch(spent, false, error);
}

status outflow_next(struct outflow *outflow, size_t most, struct slice *bytes, struct error *error)
{
    struct window *window = &outflow->windows[outflow->current];
    if (window->taken == window->range.length)
        TRY(advance(outflow, error));
    window = &outflow->windows[outflow->current];
    await(window);
    if (window->error.status != OK) {
        *error = window->error;
        return error->status;
    }
    size_t size = min64(most, window->range.length - window->taken);
    *bytes = (struct slice){size > 0 ? window->data.data + window->taken : NULL, size};
    window->taken += size;
    return OK;
}

void outflow_close(struct outflow **closed)
{
    struct outflow *outflow = *closed;
    if (!outflow)
        return;
    for (size_t i = 0; i < COUNT_OF(outflow->windows); i++) {
        await(&outflow->windows[i]);
        buffer_free(&outflow->windows[i].data);
        share_return(&outflow->windows[i].room);
    }
    listing_free(&outflow->file);
    object_free(&outflow->object);
    free(outflow);
    *closed = NULL;
}

struct inquiry {
    const char *key;
    struct object *object;
};

static status read_object(struct store *store, void *context, struct error *error)
{
    const struct inquiry *inquiry = context;
    SCOPED(listing_free) struct listing files = {0};
    return key_require(&store->directory, inquiry->key, &files, inquiry->object, error);
}

status object_describe(struct bucket *bucket, const char *key, struct object *object,
                       struct error *error)
{
    return bucket_read(bucket, false, read_object, &(struct inquiry){key, object}, error);
}
