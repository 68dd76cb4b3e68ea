cmake_minimum_required(VERSION 3.16)
project(slabmalloc VERSION 1.0.0 LANGUAGES C)

if(NOT CMAKE_BUILD_TYPE AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(SLABMALLOC_TESTS "Build the tests, which need cmocka" OFF)
option(SLABMALLOC_WERROR "Make warnings errors" OFF)

set(CMAKE_C_STANDARD 11)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_definitions(_GNU_SOURCE)
add_compile_options(-Wall -Wextra -Wconversion $<$<BOOL:${SLABMALLOC_WERROR}>:-Werror>)

file(GLOB_RECURSE engine_sources CONFIGURE_DEPENDS src/*.c)
list(FILTER engine_sources EXCLUDE REGEX "/src/(cli|store)/|/src/api/libc[^/]*$")
file(GLOB libc_sources CONFIGURE_DEPENDS src/api/libc*.c)

add_library(slabmalloc_objects OBJECT ${engine_sources} ${libc_sources})
add_library(slabmalloc_embed_objects OBJECT ${engine_sources})
target_compile_definitions(slabmalloc_embed_objects PRIVATE SLAB_EMBED)
foreach(objects slabmalloc_objects slabmalloc_embed_objects)
  target_include_directories(${objects} PUBLIC include src)
  target_compile_options(${objects} PRIVATE -fvisibility=hidden -fno-semantic-interposition
                         -fno-strict-aliasing -fno-builtin-malloc -fno-builtin-calloc)
endforeach()

add_library(slabmalloc SHARED $<TARGET_OBJECTS:slabmalloc_objects>)
target_include_directories(slabmalloc PUBLIC include)
target_link_options(slabmalloc PRIVATE -pthread -Wl,-z,now,-z,nodelete,-Bsymbolic-functions)
