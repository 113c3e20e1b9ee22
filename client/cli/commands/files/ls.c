#include "client/cli/commands/files/ls.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#include "client/cli/output/json.h"
#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/output/text.h"

static bool is_type(const ismr_file *file, const char *type)
{
    return strcmp(file->type, type) == 0;
}

static json_t *id_as_json(int64_t id)
{
    return id < 0 ? json_null() : json_integer(id);
}

static int list_for_script(void *with_directories, const ismr_file *file)
{
    if (is_type(file, "directory") && !*(bool *)with_directories)
        return 0;
    json_t *entry =
        json_pack("{so sI ss sI sI so so so*}", "name", json_name(file->name), "size",
                  (json_int_t)file->size, "type", file->type, "mode", (json_int_t)file->mode,
                  "modified", (json_int_t)file->modified, "owner", id_as_json(file->owner), "group",
                  id_as_json(file->group), "name_hex", json_exact(file->name, strlen(file->name)));
    if (file->target)
        entry = json_with(entry, "target", json_name(file->target));
    return json_print(stdout, entry) != ISMR_OK || ferror(stdout);
}

/* Prints the columns that end every line: the time, to the minute or the second, and the name. */
static void print_time_and_name(const ismr_file *file, bool with_seconds)
{
    char when[32];
    struct tm parts;
    time_t modified = file->modified;
    if (!localtime_r(&modified, &parts) ||
        !strftime(when, sizeof when, with_seconds ? "%F %T" : "%F %R", &parts))
        when[0] = '\0';
    printf("  %*s  ", with_seconds ? 19 : 16, when);
    print_file_name(stdout, file->name);
    if (file->target) {
        fputs(" -> ", stdout);
        print_file_name(stdout, file->target);
    }
    puts(is_type(file, "directory") ? "/" : "");
}

static void print_entry(const ismr_file *file)
{
    progress_hide();
    printf("%10s", is_type(file, "file") ? SIZE_TEXT(file->size) : "-");
    print_time_and_name(file, false);
}

/* Prints the type and mode as ls(1) does, such as drwxr-sr-x. */
static void print_mode(const ismr_file *file)
{
    putchar(is_type(file, "directory") ? 'd' : is_type(file, "link") ? 'l' : '-');
    for (unsigned who = 0; who < 3; who++) {
        unsigned rights = file->mode >> (6 - 3 * who);
        const char *execute = !(file->mode & (unsigned)S_ISUID >> who) ? "-x"
                              : who < 2                                ? "Ss"
                                                                       : "Tt";
        printf("%c%c%c", rights & 4 ? 'r' : '-', rights & 2 ? 'w' : '-', execute[rights & 1]);
    }
}

/* A number that was not stored shows as a dash. */
static void print_number(int width, int64_t number)
{
    if (number < 0)
        printf(" %*s", width, "-");
    else
        printf(" %*" PRId64, width, number);
}

static int list_in_full(void *context, const ismr_file *file)
{
    (void)context;
    progress_hide();
    print_mode(file);
    print_number(5, file->owner);
    print_number(5, file->group);
    print_number(12, is_type(file, "file") ? (int64_t)file->size : -1);
    print_time_and_name(file, true);
    return ferror(stdout);
}

/* Without -l, `ls` shows a directory only if it is empty. What is in a directory follows it at
 * once, so each is held back until the next name. */
struct held_directory {
    char *name; /* NULL if none is held */
    int64_t modified;
};

/* Prints the held directory unless `next` lies in it. A NULL `next` is the end of the listing. */
static void settle_directory(struct held_directory *held, const char *next)
{
    if (!held->name)
        return;
    size_t size = strlen(held->name);
    if (!next || strncmp(next, held->name, size) != 0 || next[size] != '/')
        print_entry(&(ismr_file){held->name, "directory", .modified = held->modified});
    free(held->name);
    held->name = NULL;
}

static int list_for_person(void *context, const ismr_file *file)
{
    struct held_directory *held = context;
    settle_directory(held, file->name);
    if (!is_type(file, "directory")) {
        print_entry(file);
        return ferror(stdout);
    }
    *held = (struct held_directory){strdup(file->name), file->modified};
    return held->name ? 0 : COMPLAIN_OF_MEMORY() != ISMR_OK;
}

ismr_result run_ls(ismr *client, const struct invocation *line)
{
    const char *store = line->operands[0], *path = line->operands[1];
    bool in_full = flag_given(line, "--long");
    if (line->json || in_full)
        return ismr_list_path(client, store, path, line->json ? list_for_script : list_in_full,
                              &in_full);
    struct held_directory held = {0};
    ismr_result result = ismr_list_path(client, store, path, list_for_person, &held);
    settle_directory(&held, NULL);
    return result;
}
