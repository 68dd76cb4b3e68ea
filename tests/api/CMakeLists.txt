slabmalloc_add_test(test_general.c)

if(TARGET slabmalloc)
  slabmalloc_add_test(test_libc.c slabmalloc)

  enable_language(CXX)
  slabmalloc_add_program(operators.cpp slabmalloc)
  target_compile_features(${program_target} PRIVATE cxx_std_17)
  slabmalloc_register_test(${program_name} ${program_target})
endif()
