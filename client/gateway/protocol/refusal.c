#include "client/gateway/protocol/refusal.h"

#define S3_ERROR_ROW(name, http_status) [S3_##name] = {#name, http_status},

struct refusal refusal_of(const struct error *error)
{
    static const struct refusal refusals[] = {S3_ERRORS(S3_ERROR_ROW)};
    if (error->detail != S3_NO_ERROR)
        return refusals[error->detail];
    return refusals[error->status == ERR_UNAVAILABLE ? S3_ServiceUnavailable : S3_InternalError];
}
