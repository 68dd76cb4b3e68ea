#ifndef API_CXX_REPLACEMENTS_H
#define API_CXX_REPLACEMENTS_H

extern long own_allocations, own_releases;

#endif
