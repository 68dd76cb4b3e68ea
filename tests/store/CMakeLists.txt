file(GLOB sources CONFIGURE_DEPENDS test_*.c)
foreach(source ${sources})
  slabmalloc_add_test(${source})
endforeach()

target_link_options(store_test_races PRIVATE
                    LINKER:--wrap=pthread_mutex_lock,--wrap=pthread_mutex_unlock,--wrap=sched_yield)
