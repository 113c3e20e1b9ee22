#include "client/gateway/protocol/documents.h"

#include <stdlib.h>
#include <strings.h>

#include <expat.h>
#include <sodium.h>

#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/values.h"
#include "common/base/bytes.h"

#define SLICE_BYTES (32 * KIB)
#define MAX_ITEM_FIELDS 8
#define SPACES " \t\r\n"

/* Both documents are a list of items under a root, and an item is a set of fields that hold text.
 * An element that the form lacks is refused, because it could be a condition that we would miss. */
struct form {
    const char *root, *item;
    size_t most_items;
    const char *fields[MAX_ITEM_FIELDS];
    /* Gets the text of each field, or NULL. It keeps a text by setting its pointer to NULL. */
    status (*take_item)(void *result, char *texts[MAX_ITEM_FIELDS], struct error *error);
    const char *option; /* a field of the root itself, or NULL */
    status (*take_option)(void *result, char *text, struct error *error);
};

struct reading {
    const struct form *form;
    void *result;
    XML_Parser parser;
    status status;
    struct error *error;
    unsigned depth;
    size_t items;
    bool progressed;
    char *texts[MAX_ITEM_FIELDS], *option;
    char **field; /* where the open element's text will go, or NULL if it may hold none */
    struct buffer text;
};

static void free_texts(struct reading *reading)
{
    for (size_t i = 0; i < MAX_ITEM_FIELDS; i++) {
        free(reading->texts[i]);
        reading->texts[i] = NULL;
    }
}

static bool is_named(const char *name, const char *expected)
{
    return expected && strcmp(name, expected) == 0;
}

static char **find_field(struct reading *reading, const char *name)
{
    if (reading->depth == 1 && is_named(name, reading->form->option))
        return &reading->option;
    for (size_t i = 0; reading->depth == 2 && i < MAX_ITEM_FIELDS; i++)
        if (is_named(name, reading->form->fields[i]))
            return &reading->texts[i];
    return NULL;
}

static status open_element(struct reading *reading, const char *name, const char **attributes)
{
    const struct form *form = reading->form;
    struct error *error = reading->error;
    /* expat keeps the name of every attribute that it has seen, so few may pass. */
    if (reading->depth > 0 && attributes[0] && (!is_named(attributes[0], "xmlns") || attributes[2]))
        return REFUSE(error, MalformedXML, "an element of <%s> has an attribute", form->root);

    if (reading->depth == 0) {
        if (!is_named(name, form->root))
            return REFUSE(error, MalformedXML, "the document must be a <%s>", form->root);
    } else if (reading->depth == 1 && is_named(name, form->item)) {
        if (++reading->items > form->most_items)
            return REFUSE(error, MalformedXML, "<%s> may hold at most %zu of <%s>", form->root,
                          form->most_items, form->item);
    } else {
        if (reading->field || !(reading->field = find_field(reading, name)) || *reading->field)
            return REFUSE(error, MalformedXML,
                          "an element of <%s> is unknown, repeated or out of place", form->root);
        reading->text.size = 0;
    }
    reading->depth++;
    return OK;
}

static status close_element(struct reading *reading)
{
    char **field = reading->field;
    reading->field = NULL;
    reading->depth--;
    if (field) {
        TRY(buffer_append(&reading->text, "", 1, reading->error));
        *field = strdup((char *)reading->text.data);
        return *field ? OK : FAIL_MEMORY(reading->error);
    }
    if (reading->depth == 0)
        return OK;
    status result = reading->form->take_item(reading->result, reading->texts, reading->error);
    free_texts(reading);
    return result;
}

static status add_text(struct reading *reading, const char *text, size_t size)
{
    if (reading->field)
        return buffer_append(&reading->text, text, size, reading->error);
    for (size_t i = 0; i < size; i++)
        if (!strchr(SPACES, text[i]))
            return REFUSE(reading->error, MalformedXML, "<%s> holds text outside its fields",
                          reading->form->root);
    return OK;
}

/* expat may call a handler even after it has been stopped, so each looks at the status first. */
static void conclude(struct reading *reading, status result)
{
    reading->progressed = true;
    reading->status = result;
    if (result != OK)
        XML_StopParser(reading->parser, XML_FALSE);
}

static void on_open(void *context, const char *name, const char **attributes)
{
    struct reading *reading = context;
    if (reading->status == OK)
        conclude(reading, open_element(reading, name, attributes));
}

static void on_close(void *context, const char *name)
{
    struct reading *reading = context;
    (void)name;
    if (reading->status == OK)
        conclude(reading, close_element(reading));
}

static void on_text(void *context, const char *text, int size)
{
    struct reading *reading = context;
    if (reading->status == OK)
        conclude(reading, add_text(reading, text, (size_t)size));
}

static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    struct reading *reading = context;
    (void)name, (void)system, (void)public, (void)has_subset;
    conclude(reading, REFUSE(reading->error, MalformedXML, "the document may not have a DTD"));
}

/* expat takes many times the size of a tag in memory, before any handler can refuse it. So the
 * document goes in by slices, and each whole slice must bring an element or some text. */
static status parse_slices(struct reading *reading, const struct buffer *document)
{
    struct error *error = reading->error;
    for (size_t at = 0; at < document->size; at += SLICE_BYTES) {
        size_t size = min64(SLICE_BYTES, document->size - at);
        bool last = at + size == document->size;
        reading->progressed = false;
        enum XML_Status parsed =
            XML_Parse(reading->parser, (const char *)document->data + at, (int)size, last);
        TRY(reading->status);
        if (parsed != XML_STATUS_OK) {
            enum XML_Error fault = XML_GetErrorCode(reading->parser);
            if (fault == XML_ERROR_NO_MEMORY)
                return FAIL_MEMORY(error);
            return REFUSE(error, MalformedXML, "the document is not XML: %s",
                          XML_ErrorString(fault));
        }
        if (!reading->progressed && !last)
            return REFUSE(error, MalformedXML, "a tag or a comment of the document is too long");
    }
    if (reading->items == 0)
        return REFUSE(error, MalformedXML, "the body must be a <%s> with at least one <%s>",
                      reading->form->root, reading->form->item);
    return reading->option ? reading->form->take_option(reading->result, reading->option, error)
                           : OK;
}

static status parse(const struct form *form, void *result, const struct buffer *document,
                    struct error *error)
{
    if (document->size > MAX_DOCUMENT_BYTES)
        return REFUSE(error, MaxMessageLengthExceeded, "a document may have at most %zu bytes",
                      MAX_DOCUMENT_BYTES);
    struct reading reading = {.form = form, .result = result, .error = error};
    if (!(reading.parser = XML_ParserCreate(NULL)))
        return FAIL_MEMORY(error);
    XML_SetUserData(reading.parser, &reading);
    XML_SetElementHandler(reading.parser, on_open, on_close);
    XML_SetCharacterDataHandler(reading.parser, on_text);
    XML_SetStartDoctypeDeclHandler(reading.parser, on_doctype);
    status outcome = parse_slices(&reading, document);
    XML_ParserFree(reading.parser);
    free_texts(&reading);
    free(reading.option);
    buffer_free(&reading.text);
    return outcome;
}

static char *trim(char *text)
{
    text += strspn(text, SPACES);
    for (size_t length = strlen(text); length > 0 && strchr(SPACES, text[length - 1]);)
        text[--length] = 0;
    return text;
}

static status take_deletion(void *result, char *texts[MAX_ITEM_FIELDS], struct error *error)
{
    struct deletions *deletions = result;
    if (!texts[0] || !*texts[0])
        return REFUSE(error, MalformedXML, "each <Object> needs a <Key>");
    if (!deletions->items && !(deletions->items = calloc(MAX_DELETIONS, sizeof(struct deletion))))
        return FAIL_MEMORY(error);
    deletions->items[deletions->count++] =
        (struct deletion){texts[0], texts[1], texts[2], texts[3], texts[4]};
    memset(texts, 0, MAX_ITEM_FIELDS * sizeof *texts);
    return OK;
}

static status take_quiet(void *result, char *text, struct error *error)
{
    struct deletions *deletions = result;
    text = trim(text);
    deletions->quiet = strcasecmp(text, "true") == 0 || strcmp(text, "1") == 0;
    if (!deletions->quiet && strcasecmp(text, "false") != 0 && strcmp(text, "0") != 0)
        return REFUSE(error, MalformedXML, "<Quiet> must be true or false");
    return OK;
}

status deletions_parse(struct deletions *deletions, const struct buffer *document,
                       struct error *error)
{
    static const struct form form = {
        .root = "Delete",
        .item = "Object",
        .most_items = MAX_DELETIONS,
        .fields = {"Key", "VersionId", "ETag", "LastModifiedTime", "Size"},
        .take_item = take_deletion,
        .option = "Quiet",
        .take_option = take_quiet,
    };
    return parse(&form, deletions, document, error);
}

void deletions_free(struct deletions *deletions)
{
    for (size_t i = 0; i < deletions->count; i++) {
        struct deletion *item = &deletions->items[i];
        free(item->key);
        free(item->version);
        free(item->etag);
        free(item->modified);
        free(item->size);
    }
    free(deletions->items);
    *deletions = (struct deletions){0};
}

/* Between these two fields of a part lie its checksums, each at the index of its algorithm. */
enum {
    PART_NUMBER = ALGORITHM_NONE,
    PART_ETAG = ALGORITHM_MD5,
};
_Static_assert(PART_ETAG < MAX_ITEM_FIELDS, "a part's fields must fit in a form");

static bool etag_parse(uint8_t md5[MD5_BYTES], const char *text)
{
    size_t length = strlen(text), digits = 2 * MD5_BYTES;
    bool quoted = length == digits + 2 && text[0] == '"' && text[length - 1] == '"';
    return (quoted || length == digits) &&
           sodium_hex2bin(md5, MD5_BYTES, text + quoted, digits, NULL, NULL, NULL) == 0;
}

static status take_part(void *result, char *texts[MAX_ITEM_FIELDS], struct error *error)
{
    struct buffer *parts = result;
    uint64_t number;
    if (!texts[PART_NUMBER] || !texts[PART_ETAG] ||
        !number_parse(trim(texts[PART_NUMBER]), &number))
        return REFUSE(error, MalformedXML, "each <Part> needs a <PartNumber> and an <ETag>");
    if (number < 1 || number > MAX_PARTS)
        return REFUSE(error, InvalidPart, "parts are numbered from 1 to %d", MAX_PARTS);
    struct chosen_part part = {.number = (uint32_t)number};
    size_t count = parts->size / sizeof part;
    if (!etag_parse(part.md5, trim(texts[PART_ETAG])))
        return REFUSE(error, InvalidPart, "the ETag of part %u is not one of a part", part.number);
    /* A client that has sent a part again may list both ETags. As in Ceph, the later counts. */
    const struct chosen_part *last =
        count > 0 ? (struct chosen_part *)parts->data + count - 1 : NULL;
    if (last && last->number == number && memcmp(last->md5, part.md5, MD5_BYTES) != 0)
        parts->size -= sizeof part;
    else if (last && last->number >= number)
        return REFUSE(error, InvalidPartOrder, "list each part once, in ascending order");

    for (enum algorithm algorithm = ALGORITHM_CRC32; algorithm < ALGORITHM_MD5; algorithm++) {
        /* Some clients write an empty element for each checksum that they lack. */
        const char *text = texts[algorithm] ? trim(texts[algorithm]) : "";
        if (*text && (part.checksum.algorithm != ALGORITHM_NONE ||
                      !checksum_parse(&part.checksum, algorithm, text)))
            return REFUSE(error, InvalidPart, "part %u may have one checksum, in base64",
                          part.number);
    }
    return buffer_append(parts, &part, sizeof part, error);
}

status parts_parse(struct buffer *parts, const struct buffer *document, struct error *error)
{
    struct form form = {
        .root = "CompleteMultipartUpload",
        .item = "Part",
        .most_items = MAX_PARTS,
        .fields = {[PART_NUMBER] = "PartNumber", [PART_ETAG] = "ETag"},
        .take_item = take_part,
    };
    for (enum algorithm algorithm = ALGORITHM_CRC32; algorithm < ALGORITHM_MD5; algorithm++)
        form.fields[algorithm] = algorithm_names(algorithm)->element;
    return parse(&form, parts, document, error);
}
