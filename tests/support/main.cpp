#if __has_include(<catch2/catch_session.hpp>)
#include <catch2/catch_session.hpp>
#else
#define CATCH_CONFIG_RUNNER
#include <catch2/catch.hpp>
#endif

#include <iostream>

#include "public_data.hpp"

int main(int argc, char** argv) {
  const int status = Catch::Session().run(argc, argv);
  // CTest takes this word for a skip whatever the status, so it would hide a failure.
  if (status == 0 && !kmpc::testing::missing_data.empty()) {
    std::cout << "SKIPPED: " << kmpc::testing::missing_data << "not found under KMPC_DATA_DIR\n";
  }
  return status;
}
