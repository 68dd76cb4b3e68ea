if(NOT TARGET slabmalloc_command)
  return()
endif()

slabmalloc_add_program(probe.c)
add_executable(cli_static_probe static_probe.c)
set_target_properties(cli_static_probe PROPERTIES OUTPUT_NAME static_probe)
target_link_options(cli_static_probe PRIVATE -static)

slabmalloc_add_test(test_command.c)
add_dependencies(${program_target} slabmalloc_command cli_probe cli_static_probe)

slabmalloc_add_test(test_names.c)
foreach(name command names)
  target_sources(${program_target} PRIVATE ${PROJECT_SOURCE_DIR}/src/cli/${name}.c)
endforeach()

enable_language(CXX)
slabmalloc_add_program(library.cpp)
target_compile_options(${program_target} PRIVATE -O2 -gdwarf-4)
slabmalloc_add_program(service.c)
target_compile_options(cli_service PRIVATE -O0)
target_link_options(cli_service PRIVATE -Wl,--build-id)
add_executable(cli_linked_service service.c)
target_link_libraries(cli_linked_service PRIVATE test_settings slabmalloc::static)
set_target_properties(cli_linked_service PROPERTIES OUTPUT_NAME linked_service)

slabmalloc_add_test(test_report.c)
add_dependencies(${program_target} slabmalloc_command cli_library cli_service cli_linked_service)
