slabmalloc_add_test(test_layouts.c)

# Each script says at its top what it proves. They are for the libraries as released.
if(TARGET slabmalloc AND SLABMALLOC_INSTALL AND NOT SLABMALLOC_COVERAGE)
  foreach(command exports headers manual find_package pkg_config fetch_content packages
                  "single_file beside" "single_file replacing" single_file_names)
    string(REPLACE " " "_" name "install/${command}")
    string(REPLACE " " ";" arguments "${command}")
    list(POP_FRONT arguments script)
    slabmalloc_register_test(${name} ${CMAKE_CURRENT_SOURCE_DIR}/${script}.sh ${arguments})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT
      "SOURCE_DIR=${PROJECT_SOURCE_DIR};BUILD_DIR=${PROJECT_BINARY_DIR};CC=${CMAKE_C_COMPILER};LIB=${CMAKE_INSTALL_LIBDIR}")
  endforeach()
  # Installing writes a manifest in the build folder.
  set_tests_properties(install/manual install/find_package install/pkg_config install/packages
                       PROPERTIES RESOURCE_LOCK install)
endif()
