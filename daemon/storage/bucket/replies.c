#include "daemon/storage/bucket/replies.h"

#include <expat.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "common/base/bytes.h"

#define MAX_DIGITS 18
#define PATH_BYTES 256
#define VALUE_BYTES 4096 /* a key has up to 1,024 bytes, and each may be percent-encoded */

/* Each of these two takes something off the front of `*text`, and says whether it was there. */
static bool take_word(const char **text, const char *word)
{
    bool found = strncasecmp(*text, word, strlen(word)) == 0;
    if (found)
        *text += strlen(word) + strspn(*text + strlen(word), " \t");
    return found;
}

static bool take_digits(const char **text, uint64_t *number)
{
    size_t digits = strspn(*text, "0123456789");
    if (digits == 0 || digits > MAX_DIGITS)
        return false;
    *number = strtoull(*text, NULL, 10);
    *text += digits;
    return true;
}

static bool is_blank(const char *text)
{
    return text[strspn(text, " \t\r\n")] == '\0';
}

static bool take_range(const char *text, struct reply_head *head)
{
    return take_word(&text, "bytes") && take_digits(&text, &head->start) && take_word(&text, "-") &&
           take_digits(&text, &head->end) && take_word(&text, "/") &&
           take_digits(&text, &head->total) && is_blank(text) && head->start < ++head->end &&
           head->end <= head->total;
}

void reply_take_header(struct reply_head *head, const char *line, size_t size)
{
    char copy[128] = "";
    memcpy(copy, line, min64(size, sizeof copy - 1));
    const char *text = copy;
    if (take_word(&text, "HTTP/")) {
        uint64_t number;
        text += strcspn(text, " ");
        bool sound = take_word(&text, " ") && take_digits(&text, &number) && number < 1000;
        *head = (struct reply_head){.status = sound ? (unsigned)number : 0};
    } else if (take_word(&text, "content-length:")) {
        head->has_length = take_digits(&text, &head->length) && is_blank(text);
    } else if (take_word(&text, "content-range:")) {
        head->has_range = take_range(text, head);
    } else if (take_word(&text, "x-amz-checksum-crc32c:")) {
        head->has_crc = !is_blank(text);
    }
}

/* Is called at the end of each element, with a path such as "/Error/Code" and the text since the
 * last tag. Gives false to reject the document. */
typedef bool element_visitor(void *context, const char *path, char *value);

struct walk {
    XML_Parser parser;
    const char *root;
    element_visitor *visit;
    void *context;
    bool rejected;
    size_t length; /* of `value` */
    char path[PATH_BYTES], value[VALUE_BYTES];
};

static void reject(struct walk *walk)
{
    walk->rejected = true;
    XML_StopParser(walk->parser, XML_FALSE);
}

static void on_start(void *context, const char *name, const char **attributes)
{
    (void)attributes;
    struct walk *walk = context;
    size_t used = strlen(walk->path);
    walk->length = 0;
    if ((used == 0 && strcmp(name, walk->root) != 0) || used + strlen(name) + 2 > PATH_BYTES)
        reject(walk);
    else
        snprintf(walk->path + used, PATH_BYTES - used, "/%s", name);
}

static void on_text(void *context, const char *text, int size)
{
    struct walk *walk = context;
    if (walk->length + (size_t)size >= VALUE_BYTES) {
        reject(walk);
        return;
    }
    memcpy(walk->value + walk->length, text, (size_t)size);
    walk->length += (size_t)size;
}

static void on_end(void *context, const char *name)
{
    struct walk *walk = context;
    if (walk->rejected)
        return;
    walk->value[walk->length] = '\0';
    if (!walk->visit(walk->context, walk->path, walk->value))
        reject(walk);
    walk->path[strlen(walk->path) - strlen(name) - 1] = '\0';
    walk->length = 0;
}

/* Only a document type can declare entities, which can make a small document huge. */
static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name, (void)system, (void)public, (void)has_subset;
    reject(context);
}

static bool walk_document(const struct buffer *text, const char *root, element_visitor *visit,
                          void *context)
{
    /* A server that takes long sends blanks ahead of the document, to keep the connection. */
    size_t at = 0;
    while (at < text->size && text->data[at] <= ' ')
        at++;
    struct walk walk = {.root = root, .visit = visit, .context = context};
    if (at == text->size || text->size > INT32_MAX || !(walk.parser = XML_ParserCreate(NULL)))
        return false;
    XML_SetUserData(walk.parser, &walk);
    XML_SetElementHandler(walk.parser, on_start, on_end);
    XML_SetCharacterDataHandler(walk.parser, on_text);
    XML_SetStartDoctypeDeclHandler(walk.parser, on_doctype);
    bool sound = XML_Parse(walk.parser, (const char *)text->data + at, (int)(text->size - at),
                           XML_TRUE) == XML_STATUS_OK;
    XML_ParserFree(walk.parser);
    return sound && !walk.rejected;
}

static void copy_code(char code[CODE_BYTES], const char *value)
{
    size_t length =
        strspn(value, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789.");
    snprintf(code, CODE_BYTES, "%.*s", value[length] ? 0 : (int)length, value);
}

static bool visit_error(void *code, const char *path, char *value)
{
    if (strcmp(path, "/Error/Code") == 0)
        copy_code(code, value);
    return true;
}

void reply_error_code(const struct buffer *text, char code[CODE_BYTES])
{
    *code = '\0';
    if (!walk_document(text, "Error", visit_error, code))
        *code = '\0';
}

static bool percent_decode(char *text)
{
    for (const char *from = text; (*text = *from); text++, from++) {
        if (*from == '+')
            *text = ' ';
        if (*from != '%')
            continue;
        uint8_t byte;
        if (strnlen(from, 3) < 3 || sodium_hex2bin(&byte, 1, from + 1, 2, NULL, NULL, NULL) != 0)
            return false;
        *text = (char)(byte ? byte : '/'); /* a NUL would cut the key short, to one like ours */
        from += 2;
    }
    return true;
}

struct paging {
    const char *folder;
    struct page *page;
    bool encoded, truncated, complete;
    bool has_key, has_size;
    uint64_t size;
    char key[VALUE_BYTES];
};

/* These may come after the keys, and so have a pass of their own. */
static bool visit_page_settings(void *context, const char *path, char *value)
{
    struct paging *paging = context;
    if (strcmp(path, "/ListBucketResult/EncodingType") == 0)
        paging->encoded = strcmp(value, "url") == 0;
    if (strcmp(path, "/ListBucketResult/IsTruncated") == 0) {
        paging->truncated = strcmp(value, "true") == 0;
        paging->complete = strcmp(value, "false") == 0;
    }
    return strcmp(path, "/ListBucketResult/NextContinuationToken") != 0 ||
           snprintf(paging->page->next, TOKEN_BYTES, "%s", value) < TOKEN_BYTES;
}

/* A key outside the folder means that the server spells keys in another way. Passing over those
 * would make every segment seem lost. */
static bool add_key(struct paging *paging)
{
    size_t length = strlen(paging->folder);
    if (!paging->has_key || !paging->has_size ||
        (paging->encoded && !percent_decode(paging->key)) ||
        strncmp(paging->key, paging->folder, length) != 0)
        return false;
    paging->has_key = paging->has_size = false;
    const char *word = paging->key + length;
    if (!*word || strchr(word, '/'))
        return true;
    struct error ignored;
    struct listed listed = {strdup(word), paging->size};
    if (listed.word && buffer_append(&paging->page->items, &listed, sizeof listed, &ignored) == OK)
        return true;
    free(listed.word);
    return false;
}

static bool visit_page_keys(void *context, const char *path, char *value)
{
    struct paging *paging = context;
    const char *text = value;
    if (strcmp(path, "/ListBucketResult/Contents/Key") == 0) {
        memcpy(paging->key, value, strlen(value) + 1);
        paging->has_key = true;
    }
    if (strcmp(path, "/ListBucketResult/Contents/Size") == 0)
        paging->has_size = take_digits(&text, &paging->size) && !*text;
    return strcmp(path, "/ListBucketResult/Contents") != 0 || add_key(paging);
}

status reply_page(const struct buffer *text, const char *folder, struct page *page,
                  struct error *error)
{
    struct paging paging = {.folder = folder, .page = page};
    page_free(page);
    if (!walk_document(text, "ListBucketResult", visit_page_settings, &paging) ||
        !(paging.complete || (paging.truncated && *page->next)) ||
        !walk_document(text, "ListBucketResult", visit_page_keys, &paging)) {
        page_free(page);
        return FAIL(error, ERR_UNAVAILABLE, "its reply is no listing of those keys");
    }
    if (paging.complete)
        *page->next = '\0';
    return OK;
}

void page_free(struct page *page)
{
    const struct listed *items = (struct listed *)page->items.data;
    for (size_t i = 0; i < page->items.size / sizeof *items; i++)
        free(items[i].word);
    buffer_free(&page->items);
    *page->next = '\0';
}

struct deletion {
    char *first;
    char latest[CODE_BYTES];
};

static bool visit_deletion(void *context, const char *path, char *value)
{
    struct deletion *deletion = context;
    if (strcmp(path, "/DeleteResult/Error/Code") == 0)
        copy_code(deletion->latest, value);
    if (strcmp(path, "/DeleteResult/Error") != 0)
        return true;
    if (!*deletion->first && strcmp(deletion->latest, "NoSuchKey") != 0)
        copy_code(deletion->first, *deletion->latest ? deletion->latest : "InternalError");
    *deletion->latest = '\0';
    return true;
}

status reply_deletion(const struct buffer *text, char code[CODE_BYTES], struct error *error)
{
    *code = '\0';
    return walk_document(text, "DeleteResult", visit_deletion, &(struct deletion){.first = code})
               ? OK
               : FAIL(error, ERR_UNAVAILABLE, "its reply does not say what was deleted");
}

static bool visit_versioning(void *enabled, const char *path, char *value)
{
    if (strcmp(path, "/VersioningConfiguration/Status") == 0)
        *(bool *)enabled = strcmp(value, "Enabled") == 0;
    return true;
}

bool reply_is_versioned(const struct buffer *text)
{
    bool enabled = false;
    return walk_document(text, "VersioningConfiguration", visit_versioning, &enabled) && enabled;
}
