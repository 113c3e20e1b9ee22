/* The operations that store, copy and delete whole objects. */
#pragma once

#include "client/gateway/operations/exchange.h"

operation_step expect_object, put_object, copy_object, delete_object, delete_objects;
