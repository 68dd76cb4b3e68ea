slabmalloc_add_optimised_test(test_symbols.c)

slabmalloc_add_optimised_test(test_unwind.c)
foreach(size 512 1024)
  add_library(trace_plugin_${size} MODULE plugin.c)
  target_compile_definitions(trace_plugin_${size} PRIVATE FRAME_SIZE=${size})
  target_compile_options(trace_plugin_${size} PRIVATE -O2 -fomit-frame-pointer)
  add_dependencies(${program_target} trace_plugin_${size})
endforeach()
