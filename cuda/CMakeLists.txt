# Defines rbfstream_device: the CUDA back end, or the stand-in that refuses it.
set(use_cuda "${RBFSTREAM_CUDA}")
if(RBFSTREAM_CUDA STREQUAL "AUTO")
  include(CheckLanguage)
  check_language(CUDA)
  set(use_cuda "${CMAKE_CUDA_COMPILER}")
endif()

if(use_cuda)
  if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES)
    # With its PTX, which the driver compiles for any later GPU.
    set(CMAKE_CUDA_ARCHITECTURES 75)
  endif()
  enable_language(CUDA)
  if(CMAKE_CUDA_COMPILER_VERSION VERSION_LESS 11.8)
    if(NOT RBFSTREAM_CUDA STREQUAL "AUTO")
      message(FATAL_ERROR "The CUDA back end needs nvcc 11.8 or later.")
    endif()
    set(use_cuda OFF)
  endif()
endif()

if(NOT use_cuda)
  message(STATUS "rbfstream: building without CUDA")
  add_library(rbfstream_device STATIC ../cpp/src/compute/no_cuda.cpp)
  target_link_libraries(rbfstream_device PRIVATE rbfstream_internal)
  return()
endif()

message(STATUS "rbfstream: building with CUDA for ${CMAKE_CUDA_ARCHITECTURES}")
add_library(rbfstream_device STATIC assemble.cu evaluator.cu symmetric.cu backend.cpp)
set_target_properties(rbfstream_device PROPERTIES CUDA_STANDARD 17 CUDA_RUNTIME_LIBRARY None
                                                  CUDA_VISIBILITY_PRESET hidden)
target_include_directories(rbfstream_device SYSTEM PRIVATE ${CMAKE_CUDA_TOOLKIT_INCLUDE_DIRECTORIES})
# The runtime is linked by path, so that a C++-only parent project need not enable CUDA.
find_library(RBFSTREAM_CUDART cudart_static HINTS ${CMAKE_CUDA_IMPLICIT_LINK_DIRECTORIES} REQUIRED)
target_link_libraries(rbfstream_device PRIVATE rbfstream_internal ${RBFSTREAM_CUDART} ${CMAKE_DL_LIBS} rt)
if(RBFSTREAM_TESTS)
  # A register spill in any kernel fails the build.
  target_compile_options(rbfstream_device PRIVATE
                         "$<$<COMPILE_LANGUAGE:CUDA>:-Xptxas=--warn-on-spills,--warning-as-error>")
endif()
