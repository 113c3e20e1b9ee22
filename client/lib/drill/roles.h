/* Drills that give daemons roles, and have them act on those. */
#pragma once

#include "client/lib/drill/exercise.h"

drill_move move_status, move_form, move_recall, move_misbehave, move_reset;
