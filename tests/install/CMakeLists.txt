slabmalloc_add_test(test_layouts.c)

# Each script says at its top what it proves. They are for the libraries as released.
if(TARGET slabmalloc AND SLABMALLOC_INSTALL AND NOT SLABMALLOC_COVERAGE)
  foreach(script exports headers manual find_package pkg_config fetch_content packages)
    slabmalloc_register_test(install/${script} ${CMAKE_CURRENT_SOURCE_DIR}/${script}.sh)
    set_tests_properties(install/${script} PROPERTIES ENVIRONMENT
      "SOURCE_DIR=${PROJECT_SOURCE_DIR};BUILD_DIR=${PROJECT_BINARY_DIR};CC=${CMAKE_C_COMPILER};LIB=${CMAKE_INSTALL_LIBDIR}")
  endforeach()
  # Installing writes a manifest in the build folder.
  set_tests_properties(install/manual install/find_package install/pkg_config install/packages
                       PROPERTIES RESOURCE_LOCK install)
endif()
