/* The drill in which the thief tries to read what has leaked. */
#pragma once

#include "client/lib/drill/exercise.h"

drill_move move_decrypt;
