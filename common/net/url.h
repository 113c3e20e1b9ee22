/* A daemon's address, ismr://KEY@HOST:PORT. HOST is a name, an IPv4 address or [an IPv6 one]. */
#pragma once

#include <netdb.h>

#include "common/net/identity.h"

#define URL_SCHEME "ismr://"
#define URL_TEXT_BYTES 336

struct url {
    uint8_t key[KEY_BYTES];
    char host[256]; /* without brackets */
    uint16_t port;
    char text[URL_TEXT_BYTES]; /* the canonical form */
};

/* Takes a URL as people paste it: in either case, with a final slash, or among spaces and quotes.
 */
MUST_USE status url_parse(struct url *url, const char *text, struct error *error);

/* The place among `count` URLs of the daemon that has this key, or -1. */
int url_find(const struct url *urls, unsigned count, const uint8_t key[KEY_BYTES]);

/* HOST:PORT alone. Port 0 is allowed, for a listener that takes any free one. */
struct endpoint {
    char host[256]; /* without brackets */
    uint16_t port;
};

#define ENDPOINT_TEXT_BYTES 264

MUST_USE status endpoint_parse(struct endpoint *endpoint, const char *text, struct error *error);
void endpoint_format(char text[ENDPOINT_TEXT_BYTES], const struct endpoint *endpoint);
/* getaddrinfo for a stream socket, with its flags and its result. */
int endpoint_lookup(const struct endpoint *endpoint, int flags, struct addrinfo **found);
/* The first address of the host, to listen on. Blocks while a name is looked up. */
MUST_USE status endpoint_resolve(const struct endpoint *endpoint, struct sockaddr_storage *address,
                                 struct error *error);
/* The numeric form of an IPv4 or IPv6 address. */
void endpoint_from_address(struct endpoint *endpoint, const struct sockaddr_storage *address);

void url_make(struct url *url, const uint8_t key[KEY_BYTES], const struct endpoint *endpoint);
