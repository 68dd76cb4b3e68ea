# One test_*.c for each hazard. actors/ has the programs and libraries that some of them need.

# These need the real shared library or archives, which sanitizer builds lack. The others are linked
# with the engine's objects.
set(on_shared_library tls_libraries deep_binding late_thread bare_children small_stacks
    locked_memory system_calls patched_libc)
set(on_libc early_and_late_calls fork_handlers own_malloc plugin static_program)

file(GLOB sources CONFIGURE_DEPENDS test_*.c)
foreach(source ${sources})
  string(REGEX REPLACE ".*/test_(.*)\\.c$" "\\1" hazard ${source})
  if(NOT hazard IN_LIST on_shared_library AND NOT hazard IN_LIST on_libc)
    slabmalloc_add_test(${source})
  elseif(TARGET slabmalloc AND hazard IN_LIST on_libc)
    slabmalloc_add_test(${source} c)
  elseif(TARGET slabmalloc)
    slabmalloc_add_test(${source} slabmalloc)
  endif()
endforeach()

if(NOT TARGET slabmalloc)
  return()
endif()

# add_actor_library(NAME SOURCE [LIBRARY...]) makes actors/libNAME.so.
function(add_actor_library name source)
  add_library(hazards_${name} SHARED actors/${source})
  target_link_libraries(hazards_${name} PRIVATE test_settings ${ARGN})
  set_target_properties(hazards_${name} PROPERTIES OUTPUT_NAME ${name}
                        LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/actors)
endfunction()

add_actor_library(tls tls_library.c)
add_actor_library(big_tls big_tls_library.c)
add_actor_library(deep deep_library.c)
add_actor_library(deep_on_slabmalloc deep_library.c slabmalloc)
add_actor_library(first first_library.c -Wl,-z,initfirst)
add_actor_library(wrapping wrapping_library.c)
add_actor_library(locking locking_library.c)
add_actor_library(plugin plugin.c slabmalloc_embed)
slabmalloc_add_program(actors/early_and_late.c)
slabmalloc_add_program(actors/forking.c hazards_locking)
slabmalloc_add_program(actors/static_program.c slabmalloc_static -static)
slabmalloc_add_program(actors/own_malloc.c)
slabmalloc_add_program(actors/registering.c)

add_executable(hazards_forking_on_archive actors/forking.c)
target_link_libraries(hazards_forking_on_archive PRIVATE test_settings slabmalloc_static
                      hazards_locking)
set_target_properties(hazards_forking_on_archive PROPERTIES OUTPUT_NAME actors/forking_on_archive)

set_target_properties(hazards_test_deep_binding PROPERTIES
                      BUILD_RPATH ${CMAKE_CURRENT_BINARY_DIR}/actors)
target_link_options(hazards_test_deep_binding PRIVATE LINKER:--enable-new-dtags)
