slabmalloc_add_optimised_test(test_stats.c)
slabmalloc_add_test(test_metrics.c slabmalloc_embed_objects slabmalloc_store_objects)

if(TARGET slabmalloc)
  slabmalloc_add_test(test_libc.c slabmalloc)
endif()
