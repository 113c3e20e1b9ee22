/* Output for scripts. If an allocation fails while a value is built, the whole value becomes NULL,
 * so the caller need check only the result of json_print. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "client/lib/ismr.h"

/* A string in which each byte that is not UTF-8 has become U+FFFD. */
json_t *json_text(const char *data, size_t size);
/* json_text for a string that ends with a NUL. */
json_t *json_name(const char *name);
/* The bytes as a string of hexadecimal digits. */
json_t *json_hex(const void *data, size_t size);
/* json_hex if json_text would alter the bytes, and otherwise NULL. With json_pack's "o*", which
 * leaves out a NULL, this adds a field such as "name_hex" only where it is needed. */
json_t *json_exact(const char *data, size_t size);
/* Appends `item` and returns `array`. If that fails or either is NULL, frees both and returns NULL.
 */
json_t *json_push(json_t *array, json_t *item);
/* Sets a field and returns `object`. If that fails or either is NULL, frees both and returns NULL.
 */
json_t *json_with(json_t *object, const char *key, json_t *value);

/* Prints a value on one line, with no raw control character, and frees it. A NULL `value`
 * is reported as a lack of memory. */
ismr_result json_print(FILE *to, json_t *value);
