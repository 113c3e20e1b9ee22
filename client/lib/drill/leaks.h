/* Drills that leak slots, a key or a token to an imagined thief. */
#pragma once

#include "client/lib/drill/exercise.h"

drill_move move_leak, move_leak_key, move_leak_token;
