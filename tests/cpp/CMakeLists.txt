# The real CUDA sources, compiled as C++ against the stand-in runtime.
file(GLOB kernels CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cuda/*.cu")
set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX)
add_library(rbfstream_emulated_device STATIC ${kernels} "${PROJECT_SOURCE_DIR}/cuda/backend.cpp"
                                             emulator/runtime.cpp emulator/threads.cpp)
target_include_directories(rbfstream_emulated_device PUBLIC emulator)
target_compile_options(rbfstream_emulated_device PRIVATE -O1 -Wno-unknown-pragmas)
target_link_libraries(rbfstream_emulated_device PRIVATE rbfstream_internal)
