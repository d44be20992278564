# kmpc::compiled: the bodies that KMPC_PRECOMPILED names, in a static library. It is built only if
# something links it, or if KMPC_BUILD_COMPILED asks for it.

add_library(kmpc_compiled STATIC ${PROJECT_SOURCE_DIR}/cmake/compiled_flags.cpp)
add_library(kmpc::compiled ALIAS kmpc_compiled)
target_link_libraries(kmpc_compiled PUBLIC kmpc_kmpc)
target_compile_definitions(kmpc_compiled PUBLIC KMPC_COMPILED)
set_target_properties(kmpc_compiled PROPERTIES EXPORT_NAME compiled POSITION_INDEPENDENT_CODE ON
                                               CXX_SCAN_FOR_MODULES OFF)
if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  # Position-independent code is otherwise not inlined as a program's is.
  target_compile_options(kmpc_compiled PRIVATE $<$<PLATFORM_ID:Linux>:-fno-semantic-interposition>)
endif()
kmpc_use_own_flags(kmpc_compiled)
list(APPEND kmpc_libraries compiled)
if(NOT KMPC_BUILD_COMPILED)
  set_target_properties(kmpc_compiled PROPERTIES EXCLUDE_FROM_ALL ON)
endif()

# Adds a source that instantiates the headers of these folders. It first includes those of earlier
# calls, whose bodies it then leaves to their own sources.
set(kmpc_earlier_includes "")
function(kmpc_compile_folders name)
  set(own_includes "")
  foreach(folder IN LISTS ARGN)
    file(GLOB headers CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}/include
         ${PROJECT_SOURCE_DIR}/include/kmpc/${folder}/*.hpp)
    list(FILTER headers EXCLUDE REGEX "[/_]mpi[._]")
    foreach(header IN LISTS headers)
      string(APPEND own_includes "#include \"${header}\"\n")
    endforeach()
  endforeach()
  configure_file(${PROJECT_SOURCE_DIR}/cmake/compiled.cpp.in compiled/${name}.cpp @ONLY)
  target_sources(kmpc_compiled PRIVATE ${PROJECT_BINARY_DIR}/compiled/${name}.cpp)
  set(kmpc_earlier_includes "${kmpc_earlier_includes}${own_includes}" PARENT_SCOPE)
endfunction()

kmpc_compile_folders(solving core qp)
kmpc_compile_folders(modelling dictionary network process model simulation estimation)
kmpc_compile_folders(learning identification)
kmpc_compile_folders(deciding control evaluation)
if(TARGET kmpc_io)
  # A program that links kmpc::compiled reads no file unless it links kmpc::io too.
  kmpc_compile_folders(files io)
  kmpc_compile_folders(workflows workflow)
  # The workflows only choose, and the sources above do the work. The linker keeps their copies of a
  # template, since they come first.
  set_source_files_properties(${PROJECT_BINARY_DIR}/compiled/workflows.cpp PROPERTIES COMPILE_OPTIONS
                              $<$<AND:$<CONFIG:Release>,$<CXX_COMPILER_ID:GNU,Clang>>:-O1>)
  target_link_libraries(kmpc_compiled PRIVATE $<BUILD_INTERFACE:kmpc_io>)
endif()
