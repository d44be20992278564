find_package(Catch2 REQUIRED)
include(Catch)

include(sources.cmake)
kmpc_add_tests(Catch2::Catch2)
kmpc_optimise_less(kmpc_tests -O0)
# This group runs long loops of its own.
set_source_files_properties(
  ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/kmpc_tests.dir/Unity/unity_running_cxx.cxx
  PROPERTIES COMPILE_OPTIONS $<$<AND:$<CONFIG:Release>,$<CXX_COMPILER_ID:GNU,Clang>>:-O1>)

set(source_dir_variable KMPC_SOURCE_DIR=${PROJECT_SOURCE_DIR})
foreach(kind quick slow)
  set(selection "[slow]")
  if(kind STREQUAL quick)
    set(selection "~[slow]")
  endif()
  catch_discover_tests(kmpc_tests TEST_SPEC ${selection} PROPERTIES LABELS ${kind}
                       SKIP_REGULAR_EXPRESSION "SKIPPED: " ENVIRONMENT ${source_dir_variable})
endforeach()

# Without their data these tests assert nothing, which -w turns into a failure.
add_test(NAME "A skip does not hide a failure" COMMAND kmpc_tests "[io][data]" -w NoAssertions)
set_tests_properties("A skip does not hide a failure" PROPERTIES ENVIRONMENT KMPC_DATA_DIR=nowhere
                     PASS_REGULAR_EXPRESSION "[0-9] failed" FAIL_REGULAR_EXPRESSION "SKIPPED: ")

if(TARGET kmpc_cli)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  file(GLOB command_tests CONFIGURE_DEPENDS cli/test_*.py)
  foreach(script IN LISTS command_tests)
    get_filename_component(name ${script} NAME_WE)
    string(REPLACE "test_" "command " name ${name})
    add_test(NAME ${name} COMMAND Python3::Interpreter -B ${script})
    set_tests_properties(${name} PROPERTIES SKIP_REGULAR_EXPRESSION "OK \\(skipped="
                         ENVIRONMENT "KMPC=$<TARGET_FILE:kmpc_cli>")
  endforeach()
endif()
