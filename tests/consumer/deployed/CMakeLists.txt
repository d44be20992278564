# A user's project on a machine without Boost and pugixml.
cmake_minimum_required(VERSION 3.21)
project(deployed LANGUAGES CXX)

set(CMAKE_DISABLE_FIND_PACKAGE_Boost ON)
set(CMAKE_DISABLE_FIND_PACKAGE_pugixml ON)
find_package(kmpc REQUIRED COMPONENTS model_file)
add_executable(deployed deployed.cpp)
target_link_libraries(deployed PRIVATE kmpc::model_file)
