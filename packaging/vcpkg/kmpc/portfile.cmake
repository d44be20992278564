# An overlay port that installs this clone: vcpkg install kmpc --overlay-ports=packaging/vcpkg
get_filename_component(SOURCE_PATH "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
set(VCPKG_BUILD_TYPE release) # There are only headers.

vcpkg_check_features(OUT_FEATURE_OPTIONS feature_options
                     INVERTED_FEATURES io CMAKE_DISABLE_FIND_PACKAGE_pugixml)
vcpkg_cmake_configure(SOURCE_PATH "${SOURCE_PATH}"
                      OPTIONS ${feature_options} -DKMPC_BUILD_TESTS=OFF -DKMPC_BUILD_EXAMPLES=OFF
                              -DKMPC_BUILD_BENCHMARKS=OFF -DKMPC_BUILD_COMMAND=OFF -DKMPC_USE_MPI=OFF)
vcpkg_cmake_install()
vcpkg_cmake_config_fixup(CONFIG_PATH share/cmake/kmpc)
file(REMOVE_RECURSE "${CURRENT_PACKAGES_DIR}/lib" "${CURRENT_PACKAGES_DIR}/share/doc")
vcpkg_install_copyright(FILE_LIST "${SOURCE_PATH}/LICENSE")
