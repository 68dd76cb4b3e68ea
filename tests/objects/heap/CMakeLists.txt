file(GLOB sources CONFIGURE_DEPENDS test_*.c)
foreach(source ${sources})
  slabmalloc_add_test(${source})
endforeach()

# The examples that give a heap to another library, where that is installed.
function(add_hosting_example name header library)
  find_path(${name}_INCLUDE_DIR ${header} PATH_SUFFIXES ${library})
  find_library(${name}_LIBRARY ${library})
  if(NOT ${name}_INCLUDE_DIR OR NOT ${name}_LIBRARY)
    slabmalloc_register_skip(examples/hosting/${name} "${library} is not installed")
    return()
  endif()
  slabmalloc_add_program(${PROJECT_SOURCE_DIR}/docs/examples/hosting/${name}.c checked_engine
                         ${${name}_LIBRARY})
  target_include_directories(${program_target} SYSTEM PRIVATE ${${name}_INCLUDE_DIR})
  slabmalloc_register_test(${program_name} ${program_target})
  slabmalloc_register_test(${program_name}_in_debug_mode ${CMAKE_COMMAND} -E env
                           SLABMALLOC_OPTIONS=debug $<TARGET_FILE:${program_target}>)
endfunction()

add_hosting_example(lua lauxlib.h lua5.4)
add_hosting_example(sqlite sqlite3.h sqlite3)

enable_language(CXX)
slabmalloc_add_program(wrappers.cpp checked_engine)
set_target_properties(${program_target} PROPERTIES CXX_STANDARD 17 CXX_EXTENSIONS OFF)
slabmalloc_register_test(${program_name} ${program_target})
