# The command has the options layer to itself: the copy inside the embed library is out of reach.
file(GLOB options_sources CONFIGURE_DEPENDS ../options/*.c)
add_executable(slabmalloc_command ${cli_sources} ${options_sources}
               ../os/container.c ../os/file.c ../os/kernel.c ../os/lock.c ../os/output.c)
set_target_properties(slabmalloc_command PROPERTIES OUTPUT_NAME slabmalloc EXPORT_NAME command
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_executable(slabmalloc::command ALIAS slabmalloc_command)
add_dependencies(slabmalloc_command slabmalloc)
target_include_directories(slabmalloc_command PRIVATE ..)
target_link_libraries(slabmalloc_command PRIVATE slabmalloc_embed)

# A relative path, so that an installed tree can be moved.
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(slabmalloc_command PRIVATE BIN_TO_LIB="${bin_to_lib}"
                           LIBRARY_NAME="$<TARGET_SONAME_FILE_NAME:slabmalloc>")
