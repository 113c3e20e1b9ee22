/* How S3's keys become names in a store. Most are the name as they stand. But a component that is
 * empty, "." or ".." takes the suffix KEY_MARK, and a file takes it once more while its own name is
 * that of a tree: it is then *displaced*. No key has a component that ends so, and therefore no two
 * share a name. */
#pragma once

#include "client/lib/local/entry.h"

#define MAX_KEY_BYTES 1024
#define KEY_MARK "{s3}"
#define NAME_BYTES (MAX_FILE_NAME_BYTES + 1)

/* Gives a key's own name, or refuses the key. */
MUST_USE status key_to_name(const char *key, char name[NAME_BYTES], struct error *error);
/* Gives the name of a displaced file, from its own name as key_to_name gave it, or a parent's. */
void name_displace(const char *name, char displaced[NAME_BYTES]);
/* Gives the key whose own or displaced name this is. False if there is none. */
bool key_of_name(const char *name, char key[MAX_KEY_BYTES + 1]);
/* Gives what the names of all keys with this prefix start with. False if there can be no such key.
 */
bool key_prefix_to_name(const char *prefix, char name[NAME_BYTES]);
