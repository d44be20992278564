# Settings for kmpc's own programs. None of them reaches a user's target.

function(kmpc_use_own_flags name)
  if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
    target_compile_options(${name} PRIVATE -Wall -Wextra -Wpedantic -Wshadow
                           $<$<BOOL:${KMPC_WARNINGS_AS_ERRORS}>:-Werror>
                           $<$<BOOL:${KMPC_NATIVE}>:-march=native>)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # These come from the optimiser, which raises them falsely inside Eigen's vector kernels.
    target_compile_options(${name} PRIVATE -Wno-maybe-uninitialized -Wno-uninitialized
                                           -Wno-array-bounds -Wno-stringop-overread)
  endif()
  if(MINGW)
    # A unit with many templates has more sections than the old object format can count.
    target_compile_options(${name} PRIVATE -Wa,-mbig-obj)
  endif()
endfunction()

# Every program takes the library's bodies from kmpc::compiled, so that they are compiled once.
function(kmpc_add_program name)
  cmake_parse_arguments(PARSE_ARGV 1 program "" "" "SOURCES;LINK")
  foreach(library IN LISTS program_LINK)
    if(NOT TARGET ${library})
      message(FATAL_ERROR "${name} needs ${library}; cmake/install-deps.sh installs what is missing")
    endif()
  endforeach()
  add_executable(${name} ${program_SOURCES})
  target_link_libraries(${name} PRIVATE kmpc::compiled ${program_LINK})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin
                                           CXX_EXTENSIONS OFF CXX_SCAN_FOR_MODULES OFF)
  kmpc_use_own_flags(${name})
endfunction()

# Optimises a program less, as the work is done in kmpc::compiled. Of two copies of a template the
# linker keeps the first, so the library's faster ones are put before the program's own.
function(kmpc_optimise_less name option)
  if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
    target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:${option}>)
    target_link_options(${name} PRIVATE $<TARGET_OBJECTS:kmpc_compiled>)
  endif()
endfunction()

# Compiles the sources that match `pattern` as one unit, so that they share Eigen's instantiations.
function(kmpc_compile_together target group pattern)
  get_target_property(sources ${target} SOURCES)
  list(FILTER sources INCLUDE REGEX "${pattern}")
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
endfunction()
