cmake_minimum_required(VERSION 3.21)
project(test_package LANGUAGES CXX)

find_package(kmpc REQUIRED CONFIG)
add_executable(test_package test_package.cpp)
target_link_libraries(test_package PRIVATE kmpc::kmpc)
# It is the package that looks for OpenMP.
if(EXPECT_OPENMP AND (OpenMP_CXX_FOUND OR NOT DEFINED OpenMP_CXX_FOUND))
  target_compile_definitions(test_package PRIVATE EXPECT_OPENMP)
endif()
