# How every internal source is compiled. Eigen gets its own namespace and cache-line alignment.
add_library(rbfstream_internal INTERFACE)
target_include_directories(rbfstream_internal INTERFACE include src)
target_include_directories(rbfstream_internal SYSTEM INTERFACE ${RBFSTREAM_EIGEN_DIR})
target_compile_definitions(
  rbfstream_internal INTERFACE Eigen=rbfstream_eigen EIGEN_MAX_ALIGN_BYTES=64
  EIGEN_MAX_STATIC_ALIGN_BYTES=16 EIGEN_DONT_PARALLELIZE EIGEN_MPL2_ONLY
  RBFSTREAM_VERSION="${PROJECT_VERSION}")
target_compile_options(rbfstream_internal INTERFACE
                       "$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-fno-math-errno>")
target_link_libraries(rbfstream_internal INTERFACE Threads::Threads)

# One unit, so that Eigen's templates are instantiated once. That halves the time to compile.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
list(FILTER sources EXCLUDE REGEX "/isa/table.cpp$|/no_cuda.cpp$")
add_library(rbfstream_objects OBJECT ${sources})
set_target_properties(rbfstream_objects PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(rbfstream_objects PRIVATE rbfstream_internal)
# The hot loops are in isa/. Of -O3, the rest gains only from the vectoriser.
target_compile_options(rbfstream_objects PRIVATE "$<$<CONFIG:Release>:-O2;-ftree-vectorize>")
set_source_files_properties(src/compute/spectral.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

add_library(rbfstream_core INTERFACE)
target_sources(rbfstream_core INTERFACE $<TARGET_OBJECTS:rbfstream_objects>)
target_link_libraries(rbfstream_core INTERFACE rbfstream_internal)

function(rbfstream_add_instruction_set name)
  add_library(rbfstream_${name} OBJECT src/compute/isa/table.cpp)
  target_link_libraries(rbfstream_${name} PRIVATE rbfstream_internal)
  target_compile_definitions(rbfstream_${name} PRIVATE RBFSTREAM_SIMD_TABLE=simd_${name})
  target_compile_options(rbfstream_${name} PRIVATE -ffp-contract=fast ${ARGN})
  target_sources(rbfstream_core INTERFACE $<TARGET_OBJECTS:rbfstream_${name}>)
endfunction()

# The -mno flags keep each table true to its name under an embedder's -march=native.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  rbfstream_add_instruction_set(baseline -mno-avx)
  rbfstream_add_instruction_set(avx2 -mavx2 -mfma -mno-avx512f)
  rbfstream_add_instruction_set(avx512 -mavx512f -mavx512dq -mfma)
else()
  rbfstream_add_instruction_set(baseline)
endif()
