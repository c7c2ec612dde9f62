// Letting go of the GIL, and taking it back.
//
// Before 3.14, a daemon thread that asks for the GIL after the interpreter has begun to exit is
// ended by unwinding its stack, which aborts the process at our first destructor. We hold such a
// thread for ever instead, as later versions do.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <functional>
#include <thread>
#include <utility>

namespace rbfstream::python {

namespace py = pybind11;

/// Runs a call of Python's C interface, which can only throw by ending the thread.
template <class Call>
void hang_if_ended(const Call& call) {
  struct Hang {
    ~Hang() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
    bool returned = false;
  } guard;
  call();
  guard.returned = true;
}

/// What this thread let go of the GIL with, while it is inside the core.
inline thread_local PyThreadState* released_state = nullptr;

class WithoutGil {
 public:
  WithoutGil() : outer_(std::exchange(released_state, PyEval_SaveThread())) {}
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil() { restore(std::exchange(released_state, outer_)); }

 private:
  // Apart from the destructor, which may not be unwound at all.
  __attribute__((noinline)) static void restore(PyThreadState* state) {
    hang_if_ended([&] { PyEval_RestoreThread(state); });
  }

  PyThreadState* outer_;
};

using ReleaseGil = py::call_guard<WithoutGil>;

/// Every call into the core goes through here. A thread that waited for a model's lock while
/// holding the GIL would deadlock with one that holds the lock and needs the GIL to warn.
template <class Call>
auto without_gil(const Call& call) {
  const WithoutGil release;
  return call();
}

/// From inside the core, runs a call of Python's C interface that returns false on an exception.
template <class Call>
void with_gil(const Call& call) {
  // Unlike PyGILState_Ensure, the thread's own state is safe to ask with once the interpreter is
  // gone.
  PyThreadState* const released = std::exchange(released_state, nullptr);
  PyGILState_STATE state{};
  bool succeeded = false;
  hang_if_ended([&] {
    if (released != nullptr) PyEval_RestoreThread(released);
    state = PyGILState_Ensure();
    succeeded = call();
  });
  std::exception_ptr error;
  if (!succeeded) error = std::make_exception_ptr(py::error_already_set());
  PyGILState_Release(state);
  if (released != nullptr) released_state = PyEval_SaveThread();
  if (error) std::rethrow_exception(error);
}

/// Empty for None. The function is borrowed, and `format` is that of Py_BuildValue.
template <class... Arguments>
std::function<void(Arguments...)> as_callback(py::handle function, const char* format) {
  if (function.is_none()) return {};
  return [=](Arguments... arguments) {
    with_gil([&] {
      PyObject* result = PyObject_CallFunction(function.ptr(), format, arguments...);
      Py_XDECREF(result);
      return result != nullptr;
    });
  };
}

}  // namespace rbfstream::python
