slabmalloc_add_optimised_test(test_stats.c)

if(TARGET slabmalloc)
  slabmalloc_add_test(test_libc.c slabmalloc)
endif()
