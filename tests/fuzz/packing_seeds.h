/* Seeds for the target `requests` with tables whose packings are small enough for its daemon. */
#pragma once

void seed_packings(void);
