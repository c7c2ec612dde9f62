// Version 3 of the CUDA Array Interface, as consumer and as producer.
#include "bindings.hpp"

namespace rbfstream::python {
namespace {

struct DeviceArray {
  std::shared_ptr<double> memory;
  Indices shape;
  bool is_complex;
};

Indices contiguous_strides(const Indices& shape, Index item_bytes) {
  Indices strides(shape.size());
  for (Index axis = length(shape) - 1; axis >= 0; item_bytes *= shape[axis--])
    strides[axis] = item_bytes;
  return strides;
}

bool has_entry(const py::dict& interface, const char* key) {
  return interface.contains(key) && !interface[key].is_none();
}

void require_contiguous_doubles(const py::dict& interface, const Indices& shape, Index size) {
  require(interface["typestr"].cast<std::string>() == "<f8",
          "`x` in device memory must be float64; convert it first");
  require(!has_entry(interface, "mask"), "`x` in device memory must not have a mask");
  if (!has_entry(interface, "strides") || size == 0) return;
  const auto strides = interface["strides"].cast<Indices>();
  const Indices expected = contiguous_strides(shape, 8);
  for (std::size_t axis = 0; axis < shape.size(); ++axis) {
    require(shape[axis] == 1 || strides.at(axis) == expected[axis],
            "`x` in device memory must be C-contiguous; copy it first");
  }
}

void* to_pointer(py::handle address) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): the interface passes addresses as integers.
  return reinterpret_cast<void*>(address.cast<std::uintptr_t>());
}

}  // namespace

py::object evaluate_on_device(const IncrementalRBF& model, const py::dict& interface,
                              bool gradient) {
  const auto shape = interface["shape"].cast<Indices>();
  const Index size = ValueLayout{shape, false}.columns();
  require_contiguous_doubles(interface, shape, size);
  // Without a stream the data should be ready, but PyTorch names none, so the default is awaited.
  void* stream = has_entry(interface, "stream") ? to_pointer(interface["stream"]) : nullptr;
  require(stream != nullptr || !has_entry(interface, "stream"),
          "`x` names stream 0, which the CUDA Array Interface forbids");
  const Span<double> queries(
      static_cast<const double*>(to_pointer(interface["data"].cast<py::tuple>()[0])), size);

  const ValueLayout layout = layout_for_results(model);
  require(!gradient || !layout.is_complex,
          "gradients of complex values cannot stay on the device; pass `x` as a host array");
  DeviceArray result{nullptr, query_shape(shape, model.dim(), "x"), layout.is_complex};
  result.shape.insert(result.shape.end(), layout.shape.begin(), layout.shape.end());
  if (gradient) result.shape.push_back(model.dim());
  without_gil([&] {
    result.memory =
        allocate_on_device(model.device(), ValueLayout{result.shape, layout.is_complex}.columns());
    if (gradient) {
      model.gradient_on_device(queries, result.memory.get(), stream);
    } else {
      model.evaluate_on_device(queries, result.memory.get(), stream);
    }
  });
  return py::cast(std::move(result));
}

void bind_device_arrays(py::module_& module) {
  py::class_<DeviceArray>(
      module, "DeviceArray",
      "Results in device memory. Wrap them with cupy.asarray or torch.as_tensor.")
      .def_property_readonly(
          "shape", [](const DeviceArray& array) { return py::tuple(py::cast(array.shape)); })
      .def_property_readonly("__cuda_array_interface__", [](const DeviceArray& array) {
        // The results are complete, so there is no stream to wait for.
        return py::dict(py::arg("shape") = py::tuple(py::cast(array.shape)),
                        py::arg("typestr") = array.is_complex ? "<c16" : "<f8",
                        py::arg("data") = py::make_tuple(
                            reinterpret_cast<std::uintptr_t>(array.memory.get()), false),
                        py::arg("strides") = py::none(), py::arg("stream") = py::none(),
                        py::arg("version") = 3);
      });
}

}  // namespace rbfstream::python
