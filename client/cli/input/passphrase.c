#include "client/cli/input/passphrase.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "client/cli/output/messages.h"
#include "client/cli/output/progress.h"
#include "client/cli/process.h"

/* One call of the callback. */
struct question {
    ismr *client;
    ismr_passphrase_use use;
};

static ismr_result read_line(struct question asked, int fd, const char *name, char *text,
                             size_t *size)
{
    ismr_result result = process_interrupted()
                             ? ISMR_UNAVAILABLE
                             : ismr_read_passphrase(asked.client, fd, asked.use, text, size);
    if (result != ISMR_OK)
        complain("no passphrase comes from %s: %s", name, ismr_error(asked.client));
    return result;
}

static ismr_result from_file(struct question asked, const char *path, char *text, size_t *size)
{
    if (strcmp(path, "-") == 0)
        return read_line(asked, STDIN_FILENO, "standard input", text, size);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return COMPLAIN(ISMR_INVALID, "cannot open the passphrase file %s: %s", path,
                        strerror(errno));
    ismr_result result = read_line(asked, fd, path, text, size);
    close(fd);
    return result;
}

static ismr_result prompt(struct question asked, int terminal, const char *words, char *text,
                          size_t *size)
{
    struct termios usual, quiet;
    if (tcgetattr(terminal, &usual) != 0)
        return COMPLAIN(ISMR_UNAVAILABLE, "cannot use the terminal: %s", strerror(errno));
    quiet = usual;
    quiet.c_lflag = (quiet.c_lflag & ~(tcflag_t)ECHO) | ICANON;
    quiet.c_cc[VSUSP] = _POSIX_VDISABLE; /* no Ctrl-Z: the shell would turn the echo back on */
    if (tcsetattr(terminal, TCSAFLUSH, &quiet) != 0)
        return COMPLAIN(ISMR_UNAVAILABLE, "cannot turn off the echo: %s", strerror(errno));
    dprintf(terminal, "%s: ", words);
    ismr_result result = read_line(asked, terminal, "the terminal", text, size);
    tcsetattr(terminal, result == ISMR_OK ? TCSANOW : TCSAFLUSH, &usual);
    dprintf(terminal, "\n");
    return result;
}

static ismr_result from_terminal(struct question asked, int terminal, char *text, size_t *size)
{
    static const char *const questions[] = {
        [ISMR_PASSPHRASE_KEYRING] = "Passphrase of the keyring",
        [ISMR_PASSPHRASE_NEW_KEYRING] = "New passphrase for the keyring",
        [ISMR_PASSPHRASE_EXPORT] = "New passphrase for the export",
        [ISMR_PASSPHRASE_IMPORT] = "Passphrase of the export",
    };
    progress_hide();
    CHECK(prompt(asked, terminal, questions[asked.use], text, size));
    if (asked.use == ISMR_PASSPHRASE_KEYRING || asked.use == ISMR_PASSPHRASE_IMPORT || *size == 0)
        return ISMR_OK;

    char again[ISMR_MAX_PASSPHRASE];
    size_t again_size = 0;
    ismr_result result = prompt(asked, terminal, "The same again", again, &again_size);
    if (result == ISMR_OK && (again_size != *size || memcmp(again, text, *size) != 0))
        result = COMPLAIN(ISMR_INVALID, "the passphrases differ; nothing was changed");
    explicit_bzero(again, sizeof again);
    return result;
}

/* The file that holds the passphrase for this use, or NULL if the user named none. `*hint` tells
 * the user how to name one. --passphrase-file may give a new passphrase only if the keyring has
 * none yet, which shows in that the library has not asked for the old one. */
static const char *choose_file(const struct invocation *line, ismr_passphrase_use use,
                               const char **hint)
{
    static bool unlocked;
    const char *flag = flag_text(line, "--passphrase-file"), *name = line->command->name;
    const char *variable = getenv("ISMR_PASSPHRASE_FILE");
    variable = variable && variable[0] ? variable : NULL;
    *hint = "give --passphrase-file FILE";
    if (use == ISMR_PASSPHRASE_EXPORT || use == ISMR_PASSPHRASE_IMPORT)
        return flag;
    if (use == ISMR_PASSPHRASE_NEW_KEYRING) {
        const char *fresh = flag_text(line, "--new-passphrase-file");
        *hint = "give --new-passphrase-file FILE";
        return fresh || unlocked ? fresh : flag;
    }
    unlocked = true;
    if (strcmp(name, "key export") == 0 || strcmp(name, "key import") == 0) {
        *hint = "set ISMR_PASSPHRASE_FILE for the keyring's";
        return variable;
    }
    *hint = "give --passphrase-file FILE, or set ISMR_PASSPHRASE_FILE";
    return flag ? flag : variable;
}

ismr_result passphrase_supply(void *context, ismr_passphrase_use use, char *text, size_t *size)
{
    const struct passphrase_source *source = context;
    struct question asked = {source->client, use};
    const char *hint, *path = choose_file(source->line, use, &hint);
    if (path)
        return from_file(asked, path, text, size);
    int terminal = open("/dev/tty", O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (terminal < 0)
        return COMPLAIN(use == ISMR_PASSPHRASE_KEYRING ? ISMR_DENIED : ISMR_INVALID,
                        "a passphrase is needed, and there is no terminal to ask on; %s", hint);
    ismr_result result = from_terminal(asked, terminal, text, size);
    close(terminal);
    return result;
}
