/* The schemes on ristretto255. */
#pragma once

#include "common/ue/ue.h"

/* These schemes gather no noise, and could rotate for ever. The limit only keeps an epoch exact for
 * programs that read JSON numbers as doubles. */
#define GROUP_LAST_EPOCH (UINT64_C(1) << 53)

extern const struct ue_scheme ue_shine, ue_rise;
