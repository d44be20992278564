// Links to kmpc::compiled only if it is built with the same settings.

#include <Eigen/Core>

#ifdef OTHER_EIGEN
#undef EIGEN_MAJOR_VERSION
#define EIGEN_MAJOR_VERSION 99
#endif

#include <kmpc/core/compiled.hpp>

int main() {}
