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
#include "client/cli/parsing/arguments.h"
#include "client/cli/process.h"

/* Reads byte by byte, so that no copy stays in a buffer and a pipe keeps what follows. */
static ismr_result read_line(int fd, const char *name, char *text, size_t *size)
{
    for (*size = 0;; ++*size) {
        char byte;
        ssize_t count = process_interrupted() ? -1 : read(fd, &byte, 1);
        if (count < 0)
            return COMPLAIN(ISMR_INVALID, "cannot read a passphrase from %s: %s", name,
                            strerror(errno));
        if (count == 0 || byte == '\n')
            break;
        if (*size == ISMR_MAX_PASSPHRASE)
            return COMPLAIN(ISMR_INVALID, "the passphrase from %s is longer than %d bytes", name,
                            ISMR_MAX_PASSPHRASE);
        text[*size] = byte;
    }
    *size -= *size > 0 && text[*size - 1] == '\r';
    if (*size >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0) {
        *size -= 3;
        memmove(text, text + 3, *size);
    }
    return ISMR_OK;
}

static ismr_result from_file(const char *path, char *text, size_t *size)
{
    if (strcmp(path, "-") == 0)
        return read_line(STDIN_FILENO, "standard input", text, size);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return COMPLAIN(ISMR_INVALID, "cannot open the passphrase file %s: %s", path,
                        strerror(errno));
    ismr_result result = read_line(fd, path, text, size);
    close(fd);
    return result;
}

static ismr_result prompt(int terminal, const char *question, char *text, size_t *size)
{
    struct termios usual, quiet;
    if (tcgetattr(terminal, &usual) != 0)
        return COMPLAIN(ISMR_UNAVAILABLE, "cannot use the terminal: %s", strerror(errno));
    quiet = usual;
    quiet.c_lflag = (quiet.c_lflag & ~(tcflag_t)ECHO) | ICANON;
    quiet.c_cc[VSUSP] = _POSIX_VDISABLE; /* no Ctrl-Z: the shell would turn the echo back on */
    if (tcsetattr(terminal, TCSAFLUSH, &quiet) != 0)
        return COMPLAIN(ISMR_UNAVAILABLE, "cannot turn off the echo: %s", strerror(errno));
    dprintf(terminal, "%s: ", question);
    ismr_result result = read_line(terminal, "the terminal", text, size);
    tcsetattr(terminal, result == ISMR_OK ? TCSANOW : TCSAFLUSH, &usual);
    dprintf(terminal, "\n");
    return result;
}

static ismr_result from_terminal(int terminal, ismr_passphrase_use use, char *text, size_t *size)
{
    static const char *const questions[] = {
        [ISMR_PASSPHRASE_KEYRING] = "Passphrase of the keyring",
        [ISMR_PASSPHRASE_NEW_KEYRING] = "New passphrase for the keyring",
        [ISMR_PASSPHRASE_EXPORT] = "New passphrase for the export",
        [ISMR_PASSPHRASE_IMPORT] = "Passphrase of the export",
    };
    progress_hide();
    CHECK(prompt(terminal, questions[use], text, size));
    if (use == ISMR_PASSPHRASE_KEYRING || use == ISMR_PASSPHRASE_IMPORT || *size == 0)
        return ISMR_OK;

    char again[ISMR_MAX_PASSPHRASE];
    size_t again_size = 0;
    ismr_result result = prompt(terminal, "The same again", again, &again_size);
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
    const char *hint, *path = choose_file(context, use, &hint);
    if (path)
        return from_file(path, text, size);
    int terminal = open("/dev/tty", O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (terminal < 0)
        return COMPLAIN(use == ISMR_PASSPHRASE_KEYRING ? ISMR_DENIED : ISMR_INVALID,
                        "a passphrase is needed, and there is no terminal to ask on; %s", hint);
    ismr_result result = from_terminal(terminal, use, text, size);
    close(terminal);
    return result;
}
