# Reads and edits C that is laid out as ours is, by clang-format. What this gets wrong shows as an
# error when the result is compiled.
#
# CMake's lists give a meaning to ; [ ] and \, so a "text" here has these stand-ins for them.
string(ASCII 1 SEMICOLON)
string(ASCII 2 OPEN_BRACKET)
string(ASCII 3 CLOSE_BRACKET)
string(ASCII 4 BACKSLASH)
string(ASCII 5 MEMBER_MARK)

set(WORD "[A-Za-z0-9_]+")
set(COMMENT "/\\*[^*]*\\*+([^/*][^*]*\\*+)*/")
set(LITERAL "\"[^\"${BACKSLASH}]*(${BACKSLASH}.[^\"${BACKSLASH}]*)*\"|'${BACKSLASH}?.[^']*'")

function(text_read path result)
  file(READ ${path} text)
  string(REPLACE ";" ${SEMICOLON} text "${text}")
  string(REPLACE "[" ${OPEN_BRACKET} text "${text}")
  string(REPLACE "]" ${CLOSE_BRACKET} text "${text}")
  string(REPLACE "\\" ${BACKSLASH} text "${text}")
  set(${result} "${text}" PARENT_SCOPE)
endfunction()

function(text_to_c text result)
  string(REPLACE ${SEMICOLON} ";" text "${text}")
  string(REPLACE ${OPEN_BRACKET} "[" text "${text}")
  string(REPLACE ${CLOSE_BRACKET} "]" text "${text}")
  string(REPLACE ${BACKSLASH} "\\" text "${text}")
  set(${result} "${text}" PARENT_SCOPE)
endfunction()

# The first group of every match.
function(text_find_all pattern text result)
  string(REGEX MATCHALL "${pattern}" found "${text}")
  list(TRANSFORM found REPLACE "^${pattern}$" "\\1")
  set(${result} ${found} PARENT_SCOPE)
endfunction()

# ---- What a file declares ----

# Replaces each outermost pair of `open` and `close`, and all between them, with `stand_in`.
function(text_collapse open close stand_in variable)
  set(pair "[${open}][^${open}${close}]*[${close}]")
  set(text "${${variable}}")
  while(text MATCHES "${pair}")
    string(REGEX REPLACE "${pair}" "${stand_in}" text "${text}")
  endwhile()
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()

# The macros that a text defines, but for those that only fill a gap in the system's headers.
function(text_macros text result)
  text_find_all("\n#define (${WORD})" "\n${text}" macros)
  text_find_all("\n#ifndef (${WORD})" "\n${text}" fallbacks)
  list(REMOVE_ITEM macros "" ${fallbacks})
  list(REMOVE_DUPLICATES macros)
  set(${result} ${macros} PARENT_SCOPE)
endfunction()

# The declarations at file scope, cut down to words and commas, with @ for a list of parameters.
function(code_declarations code result)
  string(REGEX REPLACE "\\(\\*([^()]+)\\)\\(" " \\1(" code "${code}") # pointers to functions
  text_collapse("{" "}" "$" code)
  text_collapse("(" ")" "@" code)
  text_collapse(${OPEN_BRACKET} ${CLOSE_BRACKET} "" code)
  string(REGEX REPLACE "=[^,${SEMICOLON}]*" "" code "${code}")
  string(REGEX REPLACE "[ \n*]+" " " code "${code}")
  string(REGEX REPLACE " (__${WORD}__|_?[A-Z][A-Za-z0-9_]*)@" "" code "${code}") # attributes
  string(REGEX REPLACE "(struct|union|enum) ${WORD}" "type $" code "${code}")
  string(REGEX REPLACE "@ \\$" "@;" code "${code}")
  string(REPLACE ${SEMICOLON} ";" code "${code}")
  set(${result} "${code}" PARENT_SCOPE)
endfunction()

# Lists the names at file scope. `private` gets those that no other file can see: macros, types,
# enumerators and whatever is static; a tag is listed as "struct NAME". `linked` gets the rest.
function(text_names text private linked)
  string(REGEX REPLACE "${COMMENT}|${LITERAL}" "" code "\n${text}")
  text_macros("${code}" private_names)
  string(REPLACE "${BACKSLASH}\n" "" code "${code}")
  string(REGEX REPLACE "\n#[^\n]*" "" code "${code}")

  string(REGEX MATCHALL "(struct|union|enum) ${WORD} {" tags "${code}")
  list(TRANSFORM tags REPLACE " {" "")
  string(REGEX MATCHALL "\n([a-z]+ )?enum [a-z0-9_ ]*{[^}]*" enums "${code}")
  text_find_all("[{,][ \n]*([A-Z][A-Z0-9_]*)" "${enums}" enumerators)
  list(APPEND private_names ${tags} ${enumerators})

  set(linked_names "")
  code_declarations("${code}" declarations)
  foreach(declaration IN LISTS declarations)
    text_find_all("(${WORD}) ?[@,]" "${declaration}," names)
    if(declaration MATCHES " (static|typedef|ALWAYS_INLINE) ")
      list(APPEND private_names ${names})
    else()
      list(APPEND linked_names ${names})
    endif()
  endforeach()
  list(REMOVE_ITEM private_names "" ${linked_names}) # a macro may stand in for a function
  list(REMOVE_DUPLICATES private_names)
  list(REMOVE_DUPLICATES linked_names)
  set(${private} ${private_names} PARENT_SCOPE)
  set(${linked} ${linked_names} PARENT_SCOPE)
endfunction()

# ---- Editing ----

# Puts `prefix` before every use of `names`, but not in comments, strings or the names of members.
function(text_rename variable prefix names)
  set(text "${${variable}}")
  string(REGEX MATCHALL "(struct|union) [a-z0-9_ ]*{[^{}]*({[^{}]*}[^{}]*)*" bodies "${text}")
  foreach(body IN LISTS bodies)
    string(REGEX REPLACE "([ *])([a-z0-9_]+[${SEMICOLON}${OPEN_BRACKET},)])" "\\1${MEMBER_MARK}\\2"
           marked "${body}")
    string(REPLACE "${body}" "${marked}" text "${text}")
  endforeach()

  set(kept_whole "${COMMENT}|${LITERAL}|#include[^\n]*")
  set(qualified "(\\.|->|${MEMBER_MARK}|struct |union |enum )${WORD}")
  string(REGEX MATCHALL "${kept_whole}|${qualified}|${WORD}| +|." tokens "${text}")
  foreach(name IN LISTS names)
    string(REGEX REPLACE "${WORD}$" "${prefix}\\0" renamed "${name}")
    list(TRANSFORM tokens REPLACE "^${name}$" "${renamed}")
  endforeach()
  list(JOIN tokens "" text)
  string(REPLACE ${MEMBER_MARK} "" text "${text}")
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()

# Puts `words` before the declaration at file scope that has `name`, and then a match for `follower`.
function(text_qualify variable words name follower)
  set(plain "[^${SEMICOLON}{}()#/=]*")
  set(start "[A-Za-z_]${plain}(\\([^${SEMICOLON}{}#/=]*\\)${plain})?")
  set(declarator "([ *\n]|\\(\\*[A-Za-z_ ]* |\\(\\*)${name}${follower}")
  string(REGEX REPLACE "\n(${start}${declarator})" "\n${words} \\1" text "${${variable}}")
  string(REPLACE "\n${words} ${words} " "\n${words} " text "${text}")
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()
