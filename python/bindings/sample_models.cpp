// IncrementalRBF, LocalRBF and LeastSquaresRBF.
#include "bindings.hpp"

namespace rbfstream::python {
namespace {

using Corners = std::optional<std::pair<std::vector<double>, std::vector<double>>>;

std::optional<Box> box_of(const Corners& corners) {
  return corners ? std::optional<Box>({corners->first, corners->second}) : std::nullopt;
}

template <class Class, class... Extra>
py::object insert(Class& model, py::handle points, py::handle values, py::handle amounts,
                  const Extra&... extra) {
  const char* amount_name = std::is_same_v<Class, LeastSquaresRBF> ? "sample_weight" : "smoothing";
  const Points where(points, model.dim(), "points");
  const Numbers numbers(values, "values", true);
  // With dim=1, [x] is a batch of one only if the values are too.
  const bool single = where.single || (where.count == 1 && where.numbers.array.ndim() == 1 &&
                                       (numbers.array.ndim() == 0 || numbers.array.shape(0) != 1));
  const Values what = values_for(numbers, where.count, single, "values");
  const std::vector<double> per_point = optional_numbers(amounts, amount_name);
  require(amounts.is_none() || !per_point.empty() || where.count == 0, "`", amount_name,
          "` must not be empty");
  const std::vector<Id> ids =
      without_gil([&] { return model.insert(where.numbers.span(), what, per_point, extra...); });
  return single ? py::object(py::int_(ids[0])) : py::object(to_array(ids));
}

template <class Class>
py::object insert_with_progress(Class& model, py::handle points, py::handle values,
                                py::handle smoothing, py::handle report) {
  return insert(model, points, values, smoothing, as_callback<Index, Index>(report, "nn"));
}

py::object evaluate(const SampleModel& model, py::handle x, bool gradient) {
  if (!py::isinstance<py::array>(x) && py::hasattr(x, "__cuda_array_interface__")) {
    require(model.device() != "cpu",
            "`x` is in device memory, which needs an IncrementalRBF made with device=\"cuda\"");
    return evaluate_on_device(dynamic_cast<const IncrementalRBF&>(model),
                              x.attr("__cuda_array_interface__"), gradient);
  }
  const Numbers queries(x, "x");
  const Indices leading = query_shape(queries.shape(), model.dim(), "x");
  const ValueLayout layout = layout_for_results(model);
  py::array result = empty_values(leading, layout, gradient ? Indices{model.dim()} : Indices{});
  auto* out = static_cast<double*>(result.mutable_data());
  const Index size = result.size();
  without_gil([&] {
    if (!gradient) {
      model.evaluate(queries.span(), out);
    } else if (!layout.is_complex) {
      model.gradient(queries.span(), out);
    } else {
      // The core gives (..., part, axis), and NumPy wants (..., axis, part).
      const std::vector<double> split = model.gradient(queries.span());
      const Index dim = model.dim();
      for (Index k = 0; k < size; ++k) {
        for (const Index part : {0, 1})
          out[2 * k + part] = split[(k / dim * 2 + part) * dim + k % dim];
      }
    }
  });
  return unwrap_scalar(result);
}

void set_values(SampleModel& model, py::handle values, py::handle ids) {
  const Numbers numbers(values, "values", true);
  if (ids.is_none()) {
    const Values what =
        values_for(numbers, without_gil([&] { return model.size(); }), false, "values");
    without_gil([&] { model.set_values(what); });
  } else {
    const Ids which(ids, "ids");
    const Values what = values_for(numbers, length(which.list), which.single, "values");
    without_gil([&] { model.set_values(what, which.list); });
  }
}

/// Binds a member that lists one value for each sample or centre.
template <class Class>
auto value_listing(std::vector<double> (Class::*list)() const) {
  return [list](const Class& model) {
    const std::vector<double> numbers = without_gil([&] { return (model.*list)(); });
    return to_samples(numbers, model.value_layout().value_or(ValueLayout{}));
  };
}

template <class Class>
auto point_listing(std::vector<double> (Class::*list)() const) {
  return [list](const Class& model) {
    return to_samples(without_gil([&] { return (model.*list)(); }), {{model.dim()}, false});
  };
}

template <class Class>
auto id_listing(std::vector<Id> (Class::*list)() const) {
  return
      [list](const Class& model) { return to_array(without_gil([&] { return (model.*list)(); })); };
}

void bind_incremental(py::module_& module) {
  using Class = IncrementalRBF;
  py::class_<Class, SampleModel>(module, "IncrementalRBF")
      .def(py::init<Index, const IncrementalOptions&>())
      .def("options", &Class::options)
      .def("stats",
           [](const Class& model) {
             const IncrementalStats s = without_gil([&] { return model.stats(); });
             return py::make_tuple(py::cast(s.solver).attr("name"), s.refactorizations,
                                   s.inversions, s.duplicates, s.residual, s.regularization,
                                   s.iterations);
           })
      .def("weights", value_listing(&Class::weights))
      .def("loo_errors", value_listing(&Class::loo_errors))
      .def("insert", insert<Class>)
      .def("insert", insert_with_progress<Class>)
      .def("move",
           [](Class& model, py::handle ids, py::handle points) {
             const Ids which(ids, "ids");
             const Points where(points, model.dim(), "points");
             without_gil([&] { model.move(which.list, where.numbers.span()); });
           })
      .def("variance",
           [](const Class& model, py::handle x) {
             const Numbers queries(x, "x");
             const Indices leading = query_shape(queries.shape(), model.dim(), "x");
             return unwrap_scalar(
                 to_array(without_gil([&] { return model.variance(queries.span()); }), leading));
           })
      .def("removal_scores",
           [](const Class& model, Criterion criterion, const Corners& domain) {
             return to_samples(
                 without_gil([&] { return model.removal_scores(criterion, box_of(domain)); }), {});
           })
      .def("thin", [](Class& model, std::optional<Index> keep, std::optional<double> max_error,
                      Criterion criterion, const Corners& domain) {
        return to_array(
            without_gil([&] { return model.thin(keep, max_error, criterion, box_of(domain)); }));
      });
}

void bind_local(py::module_& module) {
  py::class_<LocalRBF, SampleModel>(module, "LocalRBF")
      .def(py::init<Index, const LocalOptions&>())
      .def("options", &LocalRBF::options)
      .def("stats",
           [](const LocalRBF& model) {
             const LocalStats s = without_gil([&] { return model.stats(); });
             return py::make_tuple(s.patches, s.patch_fits, s.duplicates);
           })
      .def("insert", insert_with_progress<LocalRBF>);
}

void bind_least_squares(py::module_& module) {
  using Class = LeastSquaresRBF;
  py::class_<Class, SampleModel>(module, "LeastSquaresRBF")
      .def(py::init([](Index dim, py::handle centers, const LeastSquaresOptions& options) {
        return Class(dim, Points(centers, dim, "centers").numbers.span(), options);
      }))
      .def("options", &Class::options)
      .def("stats",
           [](const Class& model) {
             return py::make_tuple(without_gil([&] { return model.stats(); }).refactorizations);
           })
      .def("centers", point_listing(&Class::centers))
      .def("center_ids", id_listing(&Class::center_ids))
      .def("weights", value_listing(&Class::weights))
      .def("insert", insert<Class>)
      .def("add_centers",
           [](Class& model, py::handle centers) {
             const Points where(centers, model.dim(), "centers");
             const std::vector<Id> ids =
                 without_gil([&] { return model.add_centers(where.numbers.span()); });
             return where.single ? py::object(py::int_(ids[0])) : py::object(to_array(ids));
           })
      .def("remove_centers", [](Class& model, py::handle ids) {
        const Ids which(ids, "ids");
        without_gil([&] { model.remove_centers(which.list); });
      });
}

}  // namespace

void bind_sample_models(py::module_& module) {
  py::class_<Model> model(module, "Model");
  py::class_<SampleModel, Model> samples(module, "SampleModel");
  model.def("save", &Model::save, ReleaseGil())
      .def("serialize",
           [](const Model& self) {
             return py::bytes(without_gil([&] { return self.serialize(); }));
           })
      .def("column_names",
           [](const Model& self) {
             const ColumnNames names = without_gil([&] { return self.column_names(); });
             return std::pair(names.points, names.values);
           })
      .def(
          "set_column_names",
          [](Model& self, std::vector<std::string> points, std::vector<std::string> values) {
            self.set_column_names({std::move(points), std::move(values)});
          },
          ReleaseGil())
      .def("device", &Model::device);
  samples.def("dim", &SampleModel::dim)
      .def("size", &SampleModel::size, ReleaseGil())
      .def("ids", id_listing(&SampleModel::ids))
      .def("points", point_listing(&SampleModel::points))
      .def("values", value_listing(&SampleModel::values))
      .def("remove",
           [](SampleModel& self, py::handle ids) {
             const Ids which(ids, "ids");
             without_gil([&] { self.remove(which.list); });
           })
      .def("set_values", set_values)
      .def("evaluate", evaluate);
  bind_incremental(module);
  bind_local(module);
  bind_least_squares(module);
}

}  // namespace rbfstream::python
