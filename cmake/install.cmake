include(CMakePackageConfigHelpers)

set(kmpc_package_dir ${CMAKE_INSTALL_DATADIR}/cmake/kmpc)
install(DIRECTORY include/kmpc DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})

# An export for each target, so that a user needs the dependencies of those in use alone.
foreach(name IN LISTS kmpc_libraries)
  install(TARGETS kmpc_${name} EXPORT kmpc-${name}-targets OPTIONAL)
  install(EXPORT kmpc-${name}-targets NAMESPACE kmpc:: DESTINATION ${kmpc_package_dir})
endforeach()

file(RELATIVE_PATH kmpc_package_to_libraries ${CMAKE_INSTALL_FULL_DATADIR}/cmake/kmpc
     ${CMAKE_INSTALL_FULL_LIBDIR})
configure_file(cmake/kmpc-config.cmake.in kmpc-config.cmake @ONLY)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/kmpc-config-version.cmake
                                 COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES ${PROJECT_BINARY_DIR}/kmpc-config.cmake ${PROJECT_BINARY_DIR}/kmpc-config-version.cmake
        DESTINATION ${kmpc_package_dir})

if(TARGET kmpc_cli)
  install(TARGETS kmpc_cli OPTIONAL)
endif()
