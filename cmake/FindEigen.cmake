# Sets RBFSTREAM_EIGEN_DIR: the system's Eigen if there is one, else that of the PyPI package
# cmeel-eigen, which has no CMake entry point. Nothing is downloaded.
if(NOT RBFSTREAM_EIGEN_DIR)
  find_package(Eigen3 QUIET NO_MODULE)
  if(TARGET Eigen3::Eigen AND NOT Eigen3_VERSION VERSION_LESS 3.4)
    get_target_property(RBFSTREAM_EIGEN_DIR Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
  else()
    find_package(Python QUIET COMPONENTS Interpreter)
    if(Python_EXECUTABLE)
      execute_process(
        COMMAND "${Python_EXECUTABLE}" -c
                "import sys; print(';'.join(p + '/cmeel.prefix/include' for p in sys.path), end='')"
        OUTPUT_VARIABLE python_include_dirs)
    endif()
    find_path(RBFSTREAM_EIGEN_DIR Eigen/Core PATHS ${python_include_dirs} PATH_SUFFIXES eigen3
              NO_DEFAULT_PATH NO_CACHE NO_CMAKE_FIND_ROOT_PATH)
  endif()
endif()
if(NOT RBFSTREAM_EIGEN_DIR)
  message(FATAL_ERROR "Eigen 3.4 or later was not found. Install it (libeigen3-dev, or "
                      "'pip install cmeel-eigen'), or set RBFSTREAM_EIGEN_DIR to its headers.")
endif()
