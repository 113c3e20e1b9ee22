/* The public calls that store something: each works out what is to be stored, and as what. */
#include <errno.h>
#include <sys/stat.h>
#include <time.h>

#include "client/lib/home/keyring.h"
#include "client/lib/local/walk.h"
#include "client/lib/store/put.h"
#include "common/base/scope.h"

/* The last component of `path`; for ".", the name of that directory. */
static status base_name(char name[MAX_FILE_NAME_BYTES + 1], const char *path, struct error *error)
{
    char copy[PATH_MAX];
    TRY(path_format(copy, error, "%s", path));
    for (size_t length = strlen(copy); length > 1 && copy[length - 1] == '/';)
        copy[--length] = '\0';
    if (!name_is_valid(basename(copy)) && !realpath(path, copy))
        return FAIL_ERRNO(error, local_failure(), "cannot read %s", path);
    if (!*basename(copy))
        return FAIL(error, ERR_INVALID, "%s has no name of its own; give one with --as", path);
    return name_clean(name, basename(copy), error);
}

static status choose_name(char name[MAX_FILE_NAME_BYTES + 1], const char *path, const char *typed,
                          struct error *error)
{
    char base[MAX_FILE_NAME_BYTES + 1];
    struct stat info;
    if (!typed)
        return base_name(name, path, error);
    if (!name_is_folder(typed) || (stat(path, &info) == 0 && S_ISDIR(info.st_mode)))
        return name_clean(name, typed, error);
    TRY(base_name(base, path, error));
    return name_join(name, typed, base, error);
}

static status put_path(ismr *client, const char *store, const char *path, const char *typed,
                       struct error *error)
{
    const struct options *options = &client->options;
    struct walk_options how = {option_list(options, OPTION_EXCLUDE),
                               option_list(options, OPTION_EXCLUDE_FROM),
                               option_text(options, OPTION_SKIP_UNREADABLE) != NULL};
    char name[MAX_FILE_NAME_BYTES + 1];
    SCOPED(listing_free) struct listing found = {0};
    TRY(choose_name(name, path, typed, error));
    TRY(keyring_find(&client->home, store, error));
    TRY(walk(path, name, &how, &found, &client->observer, error));
    return put(client, store, (struct put_input){.found = &found, .path = path}, error);
}

static status put_stream(ismr *client, const char *store, struct put_input input, const char *typed,
                         struct error *error)
{
    char name[MAX_FILE_NAME_BYTES + 1];
    const char *what = input.command ? "a command's output" : "standard input";
    if (!typed)
        return FAIL(error, ERR_INVALID, "%s has no name; give one with --as NAME", what);
    if (name_is_folder(typed))
        return FAIL(error, ERR_INVALID, "%s has no name to take inside '%s'; give a whole one",
                    what, typed);
    TRY(name_clean(name, typed, error));

    SCOPED(listing_free) struct listing found = {0};
    struct entry entry = {.name = name, .type = ENTRY_FILE, .mode = 0600, .seconds = time(NULL)};
    struct stat info;
    if (!input.command && fstat(input.fd, &info) == 0 && S_ISREG(info.st_mode))
        entry.size = (uint64_t)info.st_size;
    TRY(listing_add(&found, &entry, error));
    input.found = &found;
    return put(client, store, input, error);
}

static status put_path_or_output(ismr *client, const char *store, const char *path,
                                 const char *name, struct error *error)
{
    const char *command = option_text(&client->options, OPTION_COMMAND);
    if (!command == !path)
        return FAIL(error, ERR_INVALID, "a put takes either a path or a command");
    return path ? put_path(client, store, path, name, error)
                : put_stream(client, store, (struct put_input){.command = command}, name, error);
}

ismr_result ismr_put(ismr *client, const char *store, const char *path, const char *name)
{
    return handle_finish(client, put_path_or_output(client, store, path, name, &client->error));
}

ismr_result ismr_put_fd(ismr *client, const char *store, int fd, const char *name)
{
    return handle_finish(
        client, put_stream(client, store, (struct put_input){.fd = fd}, name, &client->error));
}

const ismr_stored *ismr_put_summary(const ismr *client)
{
    return &client->stored;
}

void ismr_on_change(ismr *client, ismr_change_fn *callback, void *context)
{
    client->on_change = callback;
    client->change_context = context;
}
