/* What status, verify and repair need to know about a table. */
#pragma once

#include "client/lib/home/record.h"

struct table_audit;

/* For the version in the record's `now`. */
MUST_USE status table_audit_open(struct table_audit **audit, const struct record *record,
                                 struct error *error);
/* Takes NULL. */
void table_audit_close(struct table_audit *audit);
/* The name of the table's PIR scheme: a literal. */
const char *table_audit_scheme(const struct table_audit *audit);
/* How many sound answers a lookup needs. */
unsigned table_audit_quorum(const struct table_audit *audit);
/* Whether `slot` is, to the byte, what was published at `index`. Safe on many threads at once. */
bool table_audit_slot(const struct table_audit *audit, uint64_t index, const uint8_t *slot);
