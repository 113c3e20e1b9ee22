#include "client/lib/local/patterns.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>

#include "common/base/bytes.h"
#include "common/base/file.h"
#include "common/base/scope.h"
#include "common/text/whole_text.h"

#define MAX_PATTERN_FILE_BYTES (4 * MIB)

struct token {
    enum {
        ONE_BYTE,        /* any byte of the set */
        ANY_BYTES,       /* a star: any number of bytes other than slashes */
        ANY_DIRECTORIES, /* two stars and a slash: any number of whole components */
        ANYTHING,        /* two stars as the last component */
    } kind;
    uint8_t set[32];
};

struct rule {
    size_t first_token, token_count;
    bool negated, directories_only;
    bool anchored; /* it is matched against the whole path, and not just the last component */
};

static void set_add(struct token *token, unsigned byte)
{
    token->set[byte / 8] |= (uint8_t)(1U << byte % 8);
}

static bool set_has(const struct token *token, char byte)
{
    return token->set[(uint8_t)byte / 8] >> (uint8_t)byte % 8 & 1;
}

/* Adds a class such as "alpha" in [[:alpha:]]. Returns false if there is none of that name. */
static bool add_named_class(struct token *token, const char *name, size_t length)
{
    static const struct {
        const char *name;
        int (*has)(int);
    } classes[] = {{"alnum", isalnum}, {"alpha", isalpha}, {"blank", isblank},
                   {"cntrl", iscntrl}, {"digit", isdigit}, {"graph", isgraph},
                   {"lower", islower}, {"print", isprint}, {"punct", ispunct},
                   {"space", isspace}, {"upper", isupper}, {"xdigit", isxdigit}};
    for (size_t i = 0; i < COUNT_OF(classes); i++) {
        if (strlen(classes[i].name) != length || memcmp(classes[i].name, name, length) != 0)
            continue;
        for (unsigned byte = 0; byte < 128; byte++)
            if (classes[i].has((int)byte))
                set_add(token, byte);
        return true;
    }
    return false;
}

/* Takes one byte, with the backslash before it if there is one. Gives 0 at the end of the text. */
static unsigned take_literal(const char **text)
{
    *text += **text == '\\';
    return **text ? (uint8_t) * (*text)++ : 0;
}

/* Takes what follows an opening bracket. Returns false if it is malformed. */
static bool take_class(const char **text, struct token *token)
{
    const char *at = *text;
    bool negated = *at == '!' || *at == '^';
    at += negated;
    /* A closing bracket in the first place is a member. */
    do {
        const char *close = strncmp(at, "[:", 2) == 0 ? strchr(at, ']') : NULL;
        if (close && close > at + 2 && close[-1] == ':') {
            if (!add_named_class(token, at + 2, (size_t)(close - at) - 3))
                return false;
            at = close + 1;
            continue;
        }
        unsigned low = take_literal(&at), high = low;
        if (at[0] == '-' && at[1] != ']') {
            at++;
            high = take_literal(&at);
        }
        if (high == 0)
            return false;
        set_add(token, low);
        for (unsigned byte = low; byte <= high; byte++)
            set_add(token, byte);
    } while (*at != ']');
    for (size_t i = 0; negated && i < sizeof token->set; i++)
        token->set[i] ^= 0xff;
    *text = at + 1;
    return true;
}

/* Takes the next token of a pattern that begins at `start`. Returns false if it is malformed. */
static bool take_token(const char **text, const char *start, struct token *token)
{
    const char *at = *text;
    size_t stars = strspn(at, "*");
    *token = (struct token){.kind = ONE_BYTE};
    if (stars > 0) {
        bool deep = stars > 1 && (at == start || at[-1] == '/');
        token->kind = deep && at[stars] == '/'    ? ANY_DIRECTORIES
                      : deep && at[stars] == '\0' ? ANYTHING
                                                  : ANY_BYTES;
        *text += stars + (token->kind == ANY_DIRECTORIES);
        return true;
    }
    if (*at != '?' && *at != '[') {
        unsigned byte = take_literal(text);
        set_add(token, byte);
        return byte != 0;
    }
    ++*text;
    if (*at == '?')
        memset(token->set, 0xff, sizeof token->set);
    else if (!take_class(text, token))
        return false;
    token->set['/' / 8] &= (uint8_t) ~(1U << '/' % 8);
    return true;
}

status patterns_add(struct patterns *patterns, const char *pattern, struct observer *observer,
                    struct error *error)
{
    struct rule rule = {.first_token = patterns->tokens.size / sizeof(struct token),
                        .negated = *pattern == '!'};
    size_t length = strlen(pattern + rule.negated);
    rule.directories_only = length > 0 && pattern[rule.negated + length - 1] == '/';
    SCOPED(buffer_free) struct buffer body = {0};
    TRY(buffer_append(&body, pattern + rule.negated, length - rule.directories_only, error));
    TRY(buffer_append(&body, "", 1, error));

    const char *start = (const char *)body.data;
    rule.anchored = strchr(start, '/') != NULL;
    start += *start == '/';
    if (strncmp(start, "./", 2) == 0) {
        observer_notice(observer, "the pattern '%s' matches nothing; leave out its first dot",
                        pattern);
        return OK;
    }
    for (const char *at = start; *at; rule.token_count++) {
        struct token token;
        if (!take_token(&at, start, &token)) {
            observer_notice(observer,
                            "the pattern '%s' matches nothing: it has a malformed [class], or "
                            "ends in a backslash",
                            pattern);
            return OK;
        }
        TRY(buffer_append(&patterns->tokens, &token, sizeof token, error));
    }
    return rule.token_count > 0 ? buffer_append(&patterns->rules, &rule, sizeof rule, error) : OK;
}

/* Unlike file_read, this takes a pipe too. */
static status read_all(const char *path, struct buffer *content, struct error *error)
{
    SCOPED(close_fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return FAIL_ERRNO(error, ERR_INVALID, "cannot read the patterns in %s", path);
    for (size_t got = 1; got > 0; content->size += got) {
        if (content->size > MAX_PATTERN_FILE_BYTES)
            return FAIL(error, ERR_INVALID, "%s is too large for a file of patterns", path);
        TRY(buffer_reserve(content, 64 * KIB, error));
        if (fd_read(fd, content->data + content->size, 64 * KIB, &got, path, error) != OK)
            return FAIL(error, ERR_INVALID, "%s", error->message);
    }
    return OK;
}

/* Drops the spaces at the end of a line, unless a backslash guards them. */
static void trim(char *line)
{
    char *end = line;
    for (char *at = line; *at; at++) {
        if (*at == ' ')
            continue;
        at += at[0] == '\\' && at[1];
        end = at + 1;
    }
    *end = '\0';
}

status patterns_add_file(struct patterns *patterns, const char *path, struct observer *observer,
                         struct error *error)
{
    SCOPED(buffer_free) struct buffer raw = {0};
    SCOPED(buffer_free) struct buffer text = {0};
    bool guessed;
    TRY(read_all(path, &raw, error));
    TRY(text_read(&text, raw.data, raw.size, path, &guessed, error));
    if (memchr(text.data, '\0', text.size))
        return FAIL(error, ERR_INVALID, "%s has a NUL byte; give one pattern to a line", path);
    if (guessed)
        observer_notice(observer,
                        "%s is not UTF-8, and was read as Windows-1252; if that is wrong, save it "
                        "as UTF-8",
                        path);
    for (char *rest = (char *)text.data, *line; (line = strsep(&rest, "\n"));) {
        trim(line);
        if (*line != '#')
            TRY(patterns_add(patterns, line, observer, error));
    }
    return OK;
}

/* Where to go on if what follows a wildcard fails to match. */
struct retry {
    const struct token *token;
    const char *text;
};

/* Only the latest wildcard of each kind is ever made longer, since it can take up whatever an
 * earlier one could have. So no pattern takes exponential time. */
static bool matches(const struct token *token, const struct token *end, const char *text)
{
    struct retry bytes = {0}, directories = {0};
    while (token < end || *text) {
        const char *slash;
        if (token < end && token->kind == ANYTHING)
            return true;
        if (token < end && token->kind == ANY_BYTES) {
            bytes = (struct retry){++token, text};
        } else if (token < end && token->kind == ANY_DIRECTORIES) {
            directories = (struct retry){++token, text};
        } else if (token < end && *text && set_has(token, *text)) {
            token++;
            if (*text++ == '/')
                bytes.text = NULL;
        } else if (bytes.text && *bytes.text && *bytes.text != '/') {
            token = bytes.token;
            text = ++bytes.text;
        } else if (directories.text && (slash = strchr(directories.text, '/'))) {
            token = directories.token;
            text = directories.text = slash + 1;
            bytes.text = NULL;
        } else {
            return false;
        }
    }
    return true;
}

bool patterns_exclude(const struct patterns *patterns, const char *path, bool is_directory)
{
    const char *slash = strrchr(path, '/'), *last = slash ? slash + 1 : path;
    char last_byte = last[strlen(last) - 1];
    for (size_t i = patterns->rules.size / sizeof(struct rule); i-- > 0;) {
        const struct rule *rule = (const struct rule *)patterns->rules.data + i;
        const struct token *first = (const struct token *)patterns->tokens.data + rule->first_token;
        const struct token *end = first + rule->token_count;
        /* The last byte alone rules out most patterns, such as *.o for a.c. */
        if ((rule->directories_only && !is_directory) ||
            (end[-1].kind == ONE_BYTE && !set_has(&end[-1], last_byte)))
            continue;
        if (matches(first, end, rule->anchored ? path : last))
            return !rule->negated;
    }
    return false;
}

void patterns_free(struct patterns *patterns)
{
    buffer_free(&patterns->rules);
    buffer_free(&patterns->tokens);
}
