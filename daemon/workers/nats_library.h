/* The NATS library, loaded only by a process that has a broker. Only broker.c and its settings use
 * it. */
#pragma once

#include <nats/nats.h>

#include "common/base/late_library.h"

#define NATS_FUNCTIONS(X)                                                                          \
    X(nats_GetLastError)                                                                           \
    X(nats_Open)                                                                                   \
    X(natsConnection_Connect)                                                                      \
    X(natsConnection_Close)                                                                        \
    X(natsConnection_Destroy)                                                                      \
    X(natsConnection_FlushTimeout)                                                                 \
    X(natsConnection_GetMaxPayload)                                                                \
    X(natsConnection_Publish)                                                                      \
    X(natsConnection_GetLastError)                                                                 \
    X(natsConnection_SubscribeSync)                                                                \
    X(natsMsg_Destroy)                                                                             \
    X(natsMsg_GetData)                                                                             \
    X(natsMsg_GetDataLength)                                                                       \
    X(natsOptions_Create)                                                                          \
    X(natsOptions_Destroy)                                                                         \
    X(natsOptions_LoadCATrustedCertificates)                                                       \
    X(natsOptions_LoadCertificatesChain)                                                           \
    X(natsOptions_SetAllowReconnect)                                                               \
    X(natsOptions_SetExpectedHostname)                                                             \
    X(natsOptions_SetIOBufSize)                                                                    \
    X(natsOptions_SetIgnoreDiscoveredServers)                                                      \
    X(natsOptions_SetMaxPingsOut)                                                                  \
    X(natsOptions_SetNKey)                                                                         \
    X(natsOptions_SetName)                                                                         \
    X(natsOptions_SetPingInterval)                                                                 \
    X(natsOptions_SetSecure)                                                                       \
    X(natsOptions_SetSendAsap)                                                                     \
    X(natsOptions_SetTimeout)                                                                      \
    X(natsOptions_SetToken)                                                                        \
    X(natsOptions_SetURL)                                                                          \
    X(natsOptions_SetUserCredentialsCallbacks)                                                     \
    X(natsOptions_SetUserInfo)                                                                     \
    X(natsStatus_GetText)                                                                          \
    X(natsSubscription_Destroy)                                                                    \
    X(natsSubscription_NextMsg)                                                                    \
    X(natsSubscription_SetPendingLimits)

/* Has the functions once nats_library_load has succeeded. */
extern struct nats_library {
    NATS_FUNCTIONS(LATE_MEMBER)
} nats;

/* Loads and starts the library, which then stays for the life of the process. For one thread. */
MUST_USE status nats_library_load(struct error *error);

/* Fails with ERR_UNAVAILABLE, and with `result` as the error's detail. `text` may be empty, and may
 * come from the broker: it is made fit for the log. */
MUST_USE status nats_fail(natsStatus result, const char *text, struct error *error);
/* The same for the result of this thread's last call to the library, unless that is NATS_OK. */
MUST_USE status nats_check(natsStatus result, struct error *error);
#define TRY_NATS(call, error) TRY(nats_check(call, error))
