// The source of standard normals for every CPU kernel.
#pragma once

#include "picked_tile.h"
#include "sobol_tile.h"

namespace hpvar {
namespace {

template <typename Real>
class NormalTile {
public:
    // The normals of the trials past the first `count` may be left undefined.
    NormalTile(const Stream& stream, int64_t origin, int count = TILE)
        : stream_(stream),
          origin_(origin),
          count_(count),
          sobol_dimension_(stream.picked ? 0 : stream.sobol_dimension),
          sobol_(stream, origin),
          random_(stream, origin, count) {}

    // Puts the next coordinate of all TILE trials in the table, and says how to read them.
    HPVAR_METHOD Cursor<Real> next(Table<Real>& table) {
        if (coordinate_ < sobol_dimension_) return sobol_.fill(coordinate_++, table);
        if (stream_.picked)
            fill_picked(stream_, origin_, count_, coordinate_++, table);
        else
            random_.fill(coordinate_++, table);
        return in_order(table);
    }

private:
    const Stream& stream_;
    const int64_t origin_;
    const int count_, sobol_dimension_;
    int coordinate_ = 0;
    SobolTile<Real> sobol_;
    RandomTile<Real> random_;
};

}  // namespace
}  // namespace hpvar
