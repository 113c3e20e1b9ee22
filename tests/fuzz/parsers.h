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
    AS_DIRECTORY,
    AS_IMAGE,
    AS_PAGES,
    AS_CONTENT,
    DIRECTORY_PARSERS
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

#define PAGE_CAPACITY 256
#define DIRECTORY_SLOTS 100000
