# cmake -DROOT=DIR -DALWAYS=SOURCES -DREPLACING=SOURCES -DVERSION=X -DOUTPUT=FILE -P generate.cmake
#
# Joins the sources into slabmalloc.c. They are relative to ROOT, and REPLACING are those that only
# SLAB_REPLACE_MALLOC brings in.
#
# - Each header comes once, before the first source that needs it.
# - What the headers share between sources becomes static, so only the public names are exported.
# - A static name, type, enumerator or macro that two files declare gets its file's path as a
#   prefix, wherever that file is seen: `lock` in src/core/pages/meta.c becomes `pages_meta__lock`.
#
# What is known of a file is in variables that end with its path, such as text_of_src/os/lock.c.
cmake_minimum_required(VERSION 3.16...3.25)
include(${CMAKE_CURRENT_LIST_DIR}/c_text.cmake)

# ---- Learning ----

# Appends `path` to `files`, after the headers that it needs. Sets its text_of_, and its seen_by_:
# itself and all that it includes, however indirectly.
macro(add_in_order path)
  if(NOT DEFINED text_of_${path})
    text_read(${ROOT}/${path} text_of_${path})
    text_find_all("\n#include [\"<]([^\">]+)" "\n${text_of_${path}}" included)
    set(seen_by_${path} ${path})
    foreach(name ${included})
      foreach(header src/${name} include/${name})
        if(EXISTS ${ROOT}/${header})
          add_in_order(${header})
          list(APPEND seen_by_${path} ${seen_by_${header}})
        endif()
      endforeach()
    endforeach()
    list(REMOVE_DUPLICATES seen_by_${path})
    list(APPEND files ${path})
  endif()
endmacro()

# Sets each file's private_in_ and linked_in_, and marks the names that are linked by a source
# (is_defined_) and by a header of ours (is_internal_).
macro(list_names)
  foreach(path IN LISTS files)
    text_names("${text_of_${path}}" private_in_${path} linked_in_${path})
    foreach(name IN LISTS linked_in_${path})
      set(is_linked_${name} TRUE)
      if(path MATCHES "\\.c$")
        set(is_defined_${name} TRUE)
      elseif(path MATCHES "^src/")
        set(is_internal_${name} TRUE)
      endif()
    endforeach()
  endforeach()
endmacro()

# Sets each file's clashing_in_. Whatever is linked keeps its name; then headers have first choice.
function(find_clashes)
  set(headers ${files})
  set(sources ${files})
  list(FILTER headers EXCLUDE REGEX "\\.c$")
  list(FILTER sources INCLUDE REGEX "\\.c$")
  foreach(path IN LISTS headers sources)
    set(clashing "")
    foreach(name IN LISTS private_in_${path})
      string(REGEX REPLACE "[a-z]+ " "tag-" key "${name}")
      if(is_linked_${key} OR is_taken_${key})
        list(APPEND clashing "${name}")
      endif()
      set(is_taken_${key} TRUE)
    endforeach()
    set(clashing_in_${path} ${clashing} PARENT_SCOPE)
  endforeach()
endfunction()

# ---- Editing ----

function(rename_clashes variable path)
  set(text "${${variable}}")
  foreach(declarer IN LISTS seen_by_${path})
    if(clashing_in_${declarer})
      string(REGEX REPLACE "^src/|\\.[ch]$" "" prefix ${declarer})
      string(MAKE_C_IDENTIFIER ${prefix}__ prefix)
      text_rename(text ${prefix} "${clashing_in_${declarer}}")
    endif()
  endforeach()
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()

function(adapt_header variable path)
  string(REPLACE "\nextern HIDDEN " "\nINTERNAL_DATA " text "${${variable}}")
  foreach(name IN LISTS linked_in_${path})
    if(is_defined_${name})
      text_qualify(text INTERNAL_CALL ${name} "\\(")
    endif()
  endforeach()
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()

# A function's definition is static once its prototype is, but a variable's has to say so itself.
function(adapt_source variable path)
  set(text "${${variable}}")
  foreach(name IN LISTS linked_in_${path})
    if(is_internal_${name} AND NOT text MATCHES "[ *\n]${name}\\(")
      text_qualify(text static ${name} "[ ,)${SEMICOLON}${OPEN_BRACKET}]")
    endif()
  endforeach()
  text_find_all("\\.hidden (${WORD})" "${text}" hidden_in_assembly)
  foreach(name IN LISTS hidden_in_assembly)
    string(REPLACE ".globl ${name}${BACKSLASH}n" "" text "${text}")
  endforeach()
  text_macros("${text}" macros)
  foreach(macro IN LISTS macros)
    string(APPEND text "#undef ${macro}\n")
  endforeach()
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()

# The C for `paths`, one after another.
function(join paths result)
  set(joined "")
  foreach(path IN LISTS paths)
    string(REGEX REPLACE "\n#include (\"|<slabmalloc)[^\n]*" "" text "\n${text_of_${path}}")
    rename_clashes(text ${path})
    if(path MATCHES "\\.c$")
      adapt_source(text ${path})
    elseif(path MATCHES "^src/")
      adapt_header(text ${path})
    endif()
    string(REGEX REPLACE "(struct|union) (${WORD} {|{)" "\\1 MAY_ALIAS \\2" text "${text}")
    string(APPEND joined "\n/* ======== ${path} ======== */\n${text}")
  endforeach()
  string(REGEX REPLACE "\n\n\n+" "\n\n" joined "${joined}")
  text_to_c("${joined}" joined)
  set(${result} "${joined}" PARENT_SCOPE)
endfunction()

# ---- The work ----

set(files "")
foreach(source IN LISTS ALWAYS)
  add_in_order(${source})
endforeach()
set(always_files ${files})
foreach(source IN LISTS REPLACING)
  add_in_order(${source})
endforeach()
set(replacing_files ${files})
list(REMOVE_ITEM replacing_files ${always_files})

list_names()
find_clashes()
join("${always_files}" always)
join("${replacing_files}" replacing)
file(READ ${ROOT}/LICENSE licence)
configure_file(${CMAKE_CURRENT_LIST_DIR}/slabmalloc.c.in ${OUTPUT} @ONLY)
file(TOUCH ${OUTPUT})
