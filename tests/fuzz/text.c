/* A text that a person saved: as a list of keys, as a URL and as a daemon's authorized_keys. */
#include "common/base/file.h"
#include "common/net/url.h"
#include "common/text/utf8.h"
#include "common/text/whole_text.h"
#include "daemon/connections/access.h"
#include "tests/fuzz/fuzz.h"

static struct error error;

WRAP(void, log_line, (const char *format, ...))
{
    (void)format;
}

static void try_text(const uint8_t *data, size_t size)
{
    SCOPED(buffer_free) struct buffer text = {0};
    bool guessed;
    if (text_read(&text, data, size, "it", &guessed, &error) == OK)
        REQUIRE(utf8_prefix(text.data, text.size) == text.size &&
                strcspn((char *)text.data, "\r") == text.size);
    if (text_read_ascii(&text, data, size, "it", &error) != OK)
        return;
    REQUIRE(text.data[text.size] == '\0');
    for (size_t i = 0; i < text.size; i++)
        REQUIRE(text.data[i] == '\n' || (text.data[i] >= ' ' && text.data[i] <= '~'));
}

static void try_url(const uint8_t *data, size_t size)
{
    SCOPED(free_pointer) char *text = scoped_calloc(size + 1, 1);
    REQUIRE(text);
    memcpy(text, data, size);
    struct url first, second;
    if (url_parse(&first, text, &error) != OK)
        return;
    MUST(url_parse(&second, first.text, &error));
    REQUIRE(strcmp(first.text, second.text) == 0);
}

static void try_roster(const uint8_t *data, size_t size)
{
    struct options options = {.data = scratch_reset()};
    struct roster roster = {0};
    char path[PATH_MAX];
    MUST(path_format(path, &error, "%s/authorized_keys", options.data));
    MUST(file_write(path, data, size, FILE_CACHE, &error));
    status result = roster_load(&roster, &options, &error);
    REQUIRE(result == OK || result == ERR_INVALID);
    REQUIRE(roster.keys.size / KEY_BYTES <= size / (KEY_TEXT_BYTES - 1));
    buffer_free(&roster.keys);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_text(data, size);
    try_url(data, size);
    try_roster(data, size);
    return 0;
}
