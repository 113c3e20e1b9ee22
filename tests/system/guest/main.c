/* usage: host STACK_KIB [SETTING]... SCENE[=ARGUMENT]... -- URL...
 * Takes the words in order, on a thread with that much stack. The home is $ISMR_HOME, and files are
 * in the working directory. */
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/system/guest/host.h"

/* What a callback may use of a thread's 128 KiB, as docs/library.md promises. */
#define CALLBACK_STACK_BYTES (32 * 1024)

ismr *client;
const char *const *servers;
static int complaints;

void fail(const char *file, int line, const char *what)
{
    dprintf(complaints, "%s:%d: %s\n", file, line, what);
    _exit(1);
}

void after_call(const char *file, int line, ismr_result expected, ismr_result result)
{
    if (result != expected)
        fail(file, line, result == ISMR_OK ? "the call succeeded" : ismr_error(client));
    settings_check();
    /* The kernel lists a thread for a moment after it has been joined. */
    for (int tries = 0; library_threads() > 0; tries++) {
        if (tries == 10000)
            fail(file, line, "a thread outlives the call");
        usleep(1000);
    }
}

static __attribute__((noinline)) void use_stack(void)
{
    char room[CALLBACK_STACK_BYTES];
    explicit_bzero(room, sizeof room);
}

void in_callback(void)
{
    settings_check();
    use_stack();
}

static int on_progress(void *context, const ismr_progress *progress)
{
    (void)context, (void)progress;
    in_callback();
    return 0;
}

static void on_notice(void *context, const char *message)
{
    (void)context, (void)message;
    in_callback();
}

static ismr_result on_passphrase(void *context, ismr_passphrase_use use, char *text, size_t *size)
{
    static const char line[] = "\xff\xfep\0u\0b\0l\0i\0c\0\n"; /* UTF-16, with the literal's NUL */
    (void)context;
    in_callback();
    int ends[2];
    REQUIRE(pipe2(ends, O_CLOEXEC) == 0 && write(ends[1], line, sizeof line) == sizeof line);
    close(ends[1]);
    ismr_result result = ismr_read_passphrase(client, ends[0], use, text, size);
    close(ends[0]);
    REQUIRE(*size == 6 && memcmp(text, "public", 6) == 0);
    return result;
}

void open_client(const char *home)
{
    ismr_close(client);
    REQUIRE((client = ismr_open(home)) != NULL);
    ismr_set_timeout(client, 60.1);
    ismr_on_progress(client, on_progress, NULL);
    ismr_on_notice(client, on_notice, NULL);
    ismr_on_passphrase(client, on_passphrase, NULL);
    settings_check();
}

static void scene_open(const char *argument)
{
    (void)argument;
}

static const struct {
    const char *name;
    scene *play;
} scenes[] = {
    {"open", scene_open},
    {"store", scene_store},
    {"table", scene_table},
    {"keys", scene_keys},
    {"drill", scene_drill},
    {"copy", scene_copy},
    {"fork", scene_fork},
    {"timeout", scene_timeout},
    {"broken-pipe", scene_broken_pipe},
    {"file-limit", scene_file_limit},
    {NULL, NULL},
};

static void *run(void *words)
{
    for (char **word = words; *word; word++) {
        if (settings_apply(*word))
            continue;
        char *argument = *word;
        const char *name = strsep(&argument, "=");
        size_t i = 0;
        while (scenes[i].name && strcmp(scenes[i].name, name) != 0)
            i++;
        REQUIRE(scenes[i].name != NULL);
        settings_remember();
        if (!client)
            open_client(NULL);
        scenes[i].play(argument);
    }
    ismr_close(client);
    settings_check_afterwards();
    return NULL;
}

int main(int argc, char **argv)
{
    complaints = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 10);
    int end = 2;
    while (end < argc && strcmp(argv[end], "--") != 0)
        end++;
    REQUIRE(end < argc);
    argv[end] = NULL;
    servers = (const char *const *)argv + end + 1;

    /* The guard is wide, so that no frame can step over it. */
    pthread_attr_t attributes;
    pthread_t thread;
    REQUIRE(pthread_attr_init(&attributes) == 0);
    REQUIRE(pthread_attr_setstacksize(&attributes, strtoul(argv[1], NULL, 10) * 1024) == 0);
    REQUIRE(pthread_attr_setguardsize(&attributes, 16 << 20) == 0);
    REQUIRE(pthread_create(&thread, &attributes, run, argv + 2) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
    return 0;
}
