/* Writes the XML of answers. Whatever text it is given, the document is well-formed UTF-8. */
#pragma once

#include "common/base/buffer.h"

/* All zeros is empty. If memory runs out, `failed` is set and stays set. */
struct xml {
    struct buffer text;
    bool failed;
};

/* Writes the declaration, and opens the root in S3's namespace, or in none if it is "Error". */
void xml_begin(struct xml *xml, const char *root);
void xml_open(struct xml *xml, const char *name);
void xml_close(struct xml *xml, const char *name);
/* Each of these writes a whole element. A NULL `text` writes nothing. Tabs and line ends are kept
 * by references, and what XML 1.0 cannot hold becomes U+FFFD. */
void xml_text(struct xml *xml, const char *name, const char *text);
void xml_number(struct xml *xml, const char *name, uint64_t number);
void xml_bool(struct xml *xml, const char *name, bool value);
void xml_time(struct xml *xml, const char *name, int64_t seconds);
/* Whether xml_text keeps this text as it is. */
bool xml_can_hold(const char *text);
void xml_free(struct xml *xml);
