// Compiles as it is. With -DCOPIED=1 to 4 one output is taken by value, and the error must say so.

#include <kmpc/dictionary/dictionary.hpp>
#include <kmpc/model/model.hpp>
#include <kmpc/simulation/samplers.hpp>
#include <type_traits>

#ifndef COPIED
#define COPIED 0
#endif

template <int number, class Plain = kmpc::Vector>
using Out = std::conditional_t<number == COPIED, Plain, Eigen::Ref<Plain>>;
using In = const kmpc::VectorView&;

struct Functions {
  kmpc::Index size(kmpc::Index) const;
  void lift(const kmpc::MatrixView&, Out<1, kmpc::Matrix>) const;
};

struct Period {
  void advance(In, In, kmpc::VectorRef, Out<2>) const;
};

struct Seasonal {
  kmpc::Index state_size() const;
  kmpc::Index input_size() const;
  kmpc::Index lifted_size() const;
  void lift(In, kmpc::VectorRef) const;
  void advance(In, In, kmpc::VectorRef, kmpc::VectorRef) const;
  void pull_back(In, In, In, In, Out<3>, kmpc::VectorRef) const;
  Period in_period(kmpc::Index) const;
};

kmpc::Sampler use(const Functions& functions, const Seasonal& model, const kmpc::Matrix& states) {
  kmpc::lift(functions, states);
  kmpc::model_in(model, 0);
  return [](kmpc::RandomStream&, Out<4>) {};
}
