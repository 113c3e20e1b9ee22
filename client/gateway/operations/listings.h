/* The three operations that list a bucket's objects. */
#pragma once

#include "client/gateway/operations/exchange.h"

operation_step list_objects, list_objects_v2, list_object_versions;
