/* Under a scheme with a packing, a scan gives sums, and a last step makes the answers of them. For
 * the event loop alone, except where it says otherwise. */
#pragma once

#include "daemon/retrieval/derived.h"

/* The bytes of a Query's reply, and those that its sums take besides. */
size_t answers_reply_bytes(const struct request *request, const struct matrix *matrix);
size_t answers_sums_bytes(const struct request *request, const struct matrix *matrix);
/* Gives the request room for both. */
MUST_USE status answers_make_room(struct request *request, const struct matrix *matrix);
/* Where a scan adds up the request's queries, end to end. Without a packing, that is its reply. For
 * any thread. */
uint8_t *answers_sums(const struct request *request, const struct matrix *matrix);

/* Makes the reply of the sums on worker threads, and then answers the request. */
void answers_finish(struct request *request, const struct matrix *matrix, struct derived *packing);
/* For a request whose packing has proved unreadable: has it served again with a new one. */
void answers_start_over(struct request *request, struct derived *packing);
