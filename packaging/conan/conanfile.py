"""The Conan 2 recipe. From the top of a clone: conan create packaging/conan --build=missing"""

import re
from pathlib import Path
from typing import Any

from conan import ConanFile
from conan.tools.build import check_min_cppstd
from conan.tools.files import copy


class KmpcRecipe(ConanFile):  # type: ignore[misc]
    name = "kmpc"
    description = "Koopman models and model predictive control for processes on networks"
    license = "MIT"
    topics = ("koopman", "model-predictive-control", "epidemics", "networks", "header-only")
    package_type = "header-library"
    settings = ("os", "arch", "compiler", "build_type")
    # Conan replaces it by an object.
    options: Any = {"with_io": [True, False], "with_openmp": [True, False]}
    default_options = {"with_io": True, "with_openmp": True}
    exports_sources = "openmp.cmake"
    no_copy_source = True

    @property
    def _root(self) -> Path:
        return Path(self.recipe_folder).parents[1]

    def set_version(self) -> None:
        header = (self._root / "include/kmpc/core/version.hpp").read_text()
        self.version = re.findall(r'version = "(.+)"', header)[0]

    def export_sources(self) -> None:
        for pattern in ("include/*", "LICENSE"):
            copy(self, pattern, self._root, self.export_sources_folder)

    def requirements(self) -> None:
        self.requires("eigen/[>=3.4 <6]")
        self.requires("boost/[>=1.74]", options={"header_only": True})
        if self.options.with_io:
            self.requires("nlohmann_json/[>=3.10 <4]")
            self.requires("pugixml/[>=1.11 <2]")
            self.requires("zlib/[>=1.2.11 <2]")

    def validate(self) -> None:
        check_min_cppstd(self, 20)

    def package_id(self) -> None:
        self.info.clear()

    def package(self) -> None:
        copy(self, "include/*", self.source_folder, self.package_folder)
        copy(self, "openmp.cmake", self.source_folder, self.package_folder)
        copy(self, "LICENSE", self.source_folder, Path(self.package_folder, "licenses"))

    def package_info(self) -> None:
        # The targets of the CMake package. Conan's own one for all of them needs another name.
        self.cpp_info.set_property("cmake_target_name", "kmpc::all")
        if self.options.with_openmp:
            self.cpp_info.set_property("cmake_build_modules", ["openmp.cmake"])
        needs = {"core": ["eigen::eigen"], "kmpc": ["core", "boost::boost"]}
        if self.options.with_io:
            needs["model_file"] = ["core", "nlohmann_json::nlohmann_json"]
            needs["io"] = ["kmpc", "nlohmann_json::nlohmann_json", "pugixml::pugixml", "zlib::zlib"]
            self.cpp_info.components["io"].defines = ["KMPC_HAS_ZLIB"]
        for name, requires in needs.items():
            component = self.cpp_info.components[name]
            component.set_property("cmake_target_name", f"kmpc::{name}")
            component.requires = requires
            component.bindirs = []
            component.libdirs = []
