#include "client/gateway/http/microhttpd.h"

struct microhttpd mhd;

status microhttpd_load(struct error *error)
{
    return LATE_LOAD(&mhd, MICROHTTPD_FUNCTIONS, "libmicrohttpd.so.12", "libmicrohttpd", error);
}
