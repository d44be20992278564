#pragma once

// SnapshotView lies in core/, since dictionaries use it too. Programs may include it from here.

#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/dictionary/standardised.hpp"
