#include "client/gateway/objects/keys.h"

#include "client/gateway/protocol/refusal.h"
#include "client/gateway/protocol/xml.h"
#include "common/base/bytes.h"

#define MARK_BYTES (sizeof KEY_MARK - 1)
/* It leaves room to displace the name, or to go on from it. */
#define LONGEST_NAME (MAX_FILE_NAME_BYTES - MARK_BYTES - 1)

enum fit {
    FITS,
    HAS_MARK,
    TOO_LONG
};

static bool is_marked(const char *component, size_t length)
{
    return length >= MARK_BYTES &&
           memcmp(component + length - MARK_BYTES, KEY_MARK, MARK_BYTES) == 0;
}

/* Unless the key is `whole`, its last component may go on, and so is copied as it is. */
static enum fit encode(const char *key, bool whole, char name[NAME_BYTES])
{
    if (strlen(key) > MAX_KEY_BYTES)
        return TOO_LONG;
    for (size_t used = 0;; key++) {
        size_t length = strcspn(key, "/");
        bool ends = whole || key[length] == '/';
        bool special = ends && length <= 2 && strncmp(key, "..", length) == 0;
        if (ends && is_marked(key, length))
            return HAS_MARK;
        if (used + length + special * MARK_BYTES > LONGEST_NAME)
            return TOO_LONG;
        memcpy(name + used, key, length);
        memcpy(name + used + length, KEY_MARK, special * MARK_BYTES);
        used += length + special * MARK_BYTES;
        key += length;
        name[used++] = *key;
        if (!*key)
            return FITS;
    }
}

status key_to_name(const char *key, char name[NAME_BYTES], struct error *error)
{
    /* A listing would have to show any other key as one that it is not. */
    if (!*key || !xml_can_hold(key))
        return REFUSE(error, InvalidURI,
                      "a key must be UTF-8 that XML can hold: no control character but a tab or a "
                      "line end");
    enum fit fit = encode(key, true, name);
    if (fit == HAS_MARK)
        return REFUSE(error, InvalidArgument,
                      "no part of a key between slashes may end in " KEY_MARK
                      ", which ismr keeps for keys that are no file names");
    if (fit == TOO_LONG)
        return REFUSE(error, KeyTooLongError,
                      "a key has at most %d bytes, and fewer if they are nearly all slashes",
                      MAX_KEY_BYTES);
    return OK;
}

void name_displace(const char *name, char displaced[NAME_BYTES])
{
    memcpy(stpcpy(displaced, name), KEY_MARK, sizeof KEY_MARK);
}

bool key_of_name(const char *name, char key[MAX_KEY_BYTES + 1])
{
    size_t used = 0;
    for (const char *part = name;; part++) {
        size_t length = strcspn(part, "/"), kept = length;
        while (is_marked(part, kept))
            kept -= MARK_BYTES;
        if (used + kept > MAX_KEY_BYTES)
            return false;
        memcpy(key + used, part, kept);
        used += kept;
        part += length;
        key[used++] = *part;
        if (!*part)
            break;
    }

    /* A name that `ismr put` gave may have marks where no key would lead to them. */
    char own[NAME_BYTES];
    if (!*key || !xml_can_hold(key) || encode(key, true, own) != FITS)
        return false;
    size_t length = strlen(own);
    return strncmp(name, own, length) == 0 &&
           (!name[length] || strcmp(name + length, KEY_MARK) == 0);
}

bool key_prefix_to_name(const char *prefix, char name[NAME_BYTES])
{
    return encode(prefix, false, name) == FITS;
}
