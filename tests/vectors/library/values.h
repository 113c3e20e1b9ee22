/* What the sections share: a vector's inputs and outputs, as JSON with byte strings spelled
 * "hex:DIGITS". Memory from these functions lasts until the program ends. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <jansson.h>
#include <protobuf-c/protobuf-c.h>

#include "common/base/buffer.h"

/* `compute` adds the outputs for the inputs `in` to the object `out`, or fails as the library does
 * on those inputs. A list of sections ends with one that has no name. */
struct section {
    const char *name;
    status (*compute)(const json_t *in, json_t *out, struct error *error);
};

/* Ends the program, and so fails the test, unless `holds`. A refusal is never reported this way. */
static inline void insist(bool holds, const char *what)
{
    if (holds)
        return;
    fprintf(stderr, "vectors: this is missing or wrong: %s\n", what);
    exit(EXIT_FAILURE);
}

/* Allocates `size` bytes of zeros. */
void *room(size_t size);

bool has(const json_t *in, const char *name);
/* These end the program if the input is missing, or has another type or size. */
uint64_t get_number(const json_t *in, const char *name);
const char *get_text(const json_t *in, const char *name);
struct buffer get_bytes(const json_t *in, const char *name);
uint8_t *get_exactly(const json_t *in, const char *name, size_t size);
size_t get_count(const json_t *in, const char *list);
struct buffer get_item(const json_t *in, const char *list, size_t index);
/* The byte strings of a list end to end, each of which must have `size` bytes. */
uint8_t *get_joined(const json_t *in, const char *list, size_t size);

json_t *bytes_value(const void *data, size_t size);
/* The fields that are set, by name. */
json_t *message_value(const ProtobufCMessage *message);

/* Adds a field to the object `out`, which takes over `value`. */
void put(json_t *out, const char *name, json_t *value);
void put_number(json_t *out, const char *name, uint64_t number);
void put_bytes(json_t *out, const char *name, const void *data, size_t size);
/* Adds an empty list, and returns it for json_array_append_new. */
json_t *put_list(json_t *out, const char *name);
/* Adds a list of `count` byte strings, which lie end to end and have `size` bytes each. */
void put_pieces(json_t *out, const char *name, const uint8_t *data, size_t count, size_t size);

bool same_content(const struct buffer *a, const struct buffer *b);
