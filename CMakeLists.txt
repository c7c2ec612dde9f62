cmake_minimum_required(VERSION 3.21)
project(rbfstream VERSION 1.0.0 LANGUAGES CXX)

set(RBFSTREAM_CUDA AUTO CACHE STRING "Build the CUDA back end: ON, OFF or AUTO (if nvcc is found)")
option(RBFSTREAM_PYTHON "Build the Python module" OFF)
option(RBFSTREAM_TESTS "Build the C++ tests" OFF)
set(RBFSTREAM_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
if(RBFSTREAM_SANITIZE)
  add_compile_options(-fsanitize=${RBFSTREAM_SANITIZE} -fno-sanitize-recover=all -g1)
  add_link_options(-fsanitize=${RBFSTREAM_SANITIZE})
endif()

find_package(Threads REQUIRED)
include(cmake/FindEigen.cmake)
add_subdirectory(cpp)
add_subdirectory(cuda)

# Shared, with hidden symbols, so that an embedder's Eigen and compiler flags never meet ours.
add_library(rbfstream SHARED)
add_library(rbfstream::rbfstream ALIAS rbfstream)
target_link_libraries(rbfstream PRIVATE "$<BUILD_INTERFACE:rbfstream_core>"
                                        "$<BUILD_INTERFACE:rbfstream_device>")
target_include_directories(rbfstream PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>"
                                            "$<INSTALL_INTERFACE:include>")
target_compile_features(rbfstream PUBLIC cxx_std_17)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  # The pool's threads outlive a dlclose.
  target_link_options(rbfstream PRIVATE "LINKER:-z,nodelete" "LINKER:--exclude-libs,ALL")
endif()
include(cmake/Install.cmake)

if(RBFSTREAM_PYTHON)
  add_subdirectory(python)
endif()
if(RBFSTREAM_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
