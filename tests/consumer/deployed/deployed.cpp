// Loads the model in the file that is named, and predicts with it.

#include <kmpc/io/model_file.hpp>
#include <kmpc/model/predict.hpp>

#if defined(BOOST_CONFIG_HPP) || defined(PUGIXML_VERSION)
#error "a model file must need Eigen and JSON alone"
#endif

int main(int /*argc*/, char** argv) {
  const kmpc::io::SavedModel saved = kmpc::io::load_model(argv[1]);
  const auto& model = std::get<kmpc::LinearKoopman<kmpc::RuntimeDictionary>>(saved.model);
  const kmpc::Vector state = kmpc::Vector::Ones(model.state_size());
  const kmpc::Vector input = kmpc::Vector::Ones(model.input_size());
  return kmpc::predict(model, state, input).allFinite() ? 0 : 1;
}
