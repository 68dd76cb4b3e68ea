#ifndef CORE_MALLOC_REQUEST_H
#define CORE_MALLOC_REQUEST_H

#include "base/base.h"

struct block_request {
    size_t size;
    size_t align; /* 0 or a power of two */
    bool zeroed;  /* only without `align` */
};

#endif
