# A parent project that brings its own dependencies, since Debian has them for the host alone.
# HEADERS holds Eigen, Boost, nlohmann-json and Catch2, and PUGIXML that library's source.
cmake_minimum_required(VERSION 3.21)
project(toolchain LANGUAGES CXX)

foreach(name Eigen3::Eigen Boost::headers nlohmann_json::nlohmann_json)
  add_library(${name} INTERFACE IMPORTED)
  target_include_directories(${name} INTERFACE ${HEADERS})
endforeach()
add_library(pugixml STATIC ${PUGIXML}/pugixml.cpp)
add_library(pugixml::pugixml ALIAS pugixml)
target_include_directories(pugixml SYSTEM PUBLIC ${PUGIXML})
set(CMAKE_DISABLE_FIND_PACKAGE_ZLIB ON)

get_filename_component(root ../.. ABSOLUTE)
add_subdirectory(${root} kmpc)

kmpc_add_program(quickstart SOURCES ${root}/examples/quickstart.cpp)
include(${root}/tests/sources.cmake)
kmpc_add_tests()
# The emulators spend their time in the library, so the tests need no optimising. But unoptimised
# they have more symbols than an object file of Windows can name.
if(NOT MINGW)
  kmpc_optimise_less(kmpc_tests -O0)
endif()
# Before 1.81, the Boost graphs that the tests use rely on a class that libc++ has removed.
target_compile_definitions(kmpc_tests PRIVATE BOOST_NO_CXX98_FUNCTION_BASE)
