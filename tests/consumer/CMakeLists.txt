# A user's project. It gets kmpc from the git URL in KMPC_GIT_URL, or else from find_package.
cmake_minimum_required(VERSION 3.21)
project(consumer LANGUAGES CXX)

# A parent project may bring its own Eigen.
add_library(Eigen3::Eigen INTERFACE IMPORTED)
target_include_directories(Eigen3::Eigen INTERFACE ${EIGEN_HEADERS})
set(CMAKE_DISABLE_FIND_PACKAGE_Eigen3 ON)

if(KMPC_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(kmpc GIT_REPOSITORY ${KMPC_GIT_URL} GIT_TAG ${KMPC_GIT_TAG})
  FetchContent_MakeAvailable(kmpc)
  if(TARGET kmpc_tests OR TARGET kmpc_cli OR TARGET qp_suite)
    message(FATAL_ERROR "As a subproject, kmpc must not add its own programs")
  endif()

  # Header-only, as two units with every header: the link fails if a definition is not inline.
  file(WRITE ${PROJECT_BINARY_DIR}/second.cpp "#include <kmpc/kmpc.hpp>\n")
  add_executable(quickstart quickstart.cpp ${PROJECT_BINARY_DIR}/second.cpp)
  target_compile_options(quickstart PRIVATE "SHELL:-include kmpc/io/io.hpp")
  target_link_libraries(quickstart PRIVATE kmpc::io)
else()
  find_package(kmpc 0.1 REQUIRED COMPONENTS kmpc io mpi compiled)
  file(GLOB programs *.cpp)
  foreach(program IN LISTS programs)
    get_filename_component(name ${program} NAME_WE)
    add_executable(${name} ${program})
    target_compile_options(${name} PRIVATE -march=native)
    target_link_libraries(${name} PRIVATE kmpc::compiled kmpc::io kmpc::mpi)
  endforeach()

  # The library was built with -march=native and wider vectors than this, so the link must fail.
  file(WRITE ${PROJECT_BINARY_DIR}/other_flags.cpp "#include <kmpc/core/compiled.hpp>\nint main() {}\n")
  add_executable(other_flags EXCLUDE_FROM_ALL ${PROJECT_BINARY_DIR}/other_flags.cpp)
  target_compile_definitions(other_flags PRIVATE EIGEN_DONT_VECTORIZE EIGEN_MAX_ALIGN_BYTES=0)
  target_link_libraries(other_flags PRIVATE kmpc::compiled)
endif()

foreach(property INTERFACE_COMPILE_OPTIONS INTERFACE_COMPILE_DEFINITIONS)
  foreach(library kmpc::core kmpc::model_file kmpc::kmpc kmpc::io)
    get_target_property(exported ${library} ${property})
    if(exported)
      message(FATAL_ERROR "${library} must not push ${exported} onto its users")
    endif()
  endforeach()
endforeach()
