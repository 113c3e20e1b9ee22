/* What the control byte of an input's first piece means to the targets that have several parsers.
 */
#pragma once

enum {
    AS_RECORD,
    AS_CONTAINER,
    AS_ESCROW,
    KEYRING_PARSERS
};
enum {
    AS_DESCRIPTOR,
    AS_MANIFEST,
    AS_LABEL,
    DESCRIPTOR_PARSERS
};
enum {
    AS_ROOT,       /* of format 2. Each further piece is a page, whose control byte is its slot */
    AS_OLD_ROOT,   /* likewise, in format 1 */
    AS_OLD_IMAGE,  /* as the home caches it */
    AS_OLD_STRING, /* that the pages of format 1 hold */
    DIRECTORY_PARSERS,
    /* The rest of that byte: */
    OF_ARRAY = 4,
    THEN_UPROOT = 8,
    THEN_GROW = 16,
    THEN_REMOVE = 32 /* times n, to remove every nth entry */
};

/* The keyfiles target has a control byte for each file. */
enum {
    AS_IDENTITY,
    AS_PUBLIC_HALF,
    AS_KEY,
    AS_VAULT,
    AS_EXPORT,
    AS_JOURNAL,
    KEY_FILES,
    IN_CONTAINER = 8,
    UNDER_RECIPE = 16,
    UNDER_VAULT = 32,
    AS_RECOVERY_KEY = 64,
    AS_PASSPHRASE = 128
};

/* For s3_request, the lowest three bits of that byte choose a checksum. */
enum {
    WITH_SMALL_LIMIT = 8,
    IGNORING_CHECKSUM = 16
};

#define PAGE_CAPACITY 256
#define DIRECTORY_SLOTS 256

/* s3_objects: the control byte of a piece that is an entry. With none of these, it is a key. */
enum {
    AS_NAME = 1,
    AS_DISPLACED = 2,
    AS_FOLDER = 4,
    WITH_FAMILY = 8 /* many more start with it */
};
