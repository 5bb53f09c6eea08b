// The source of standard normals for every CPU kernel.
#pragma once

#include "random_tile.h"
#include "sobol_tile.h"

namespace hpvar {
namespace {

template <typename Real>
class NormalTile {
public:
    // The normals of the trials past the first `count` may be left undefined.
    NormalTile(const Stream& stream, int64_t origin, int count = TILE)
        : sobol_dimension_(stream.sobol_dimension),
          sobol_(stream, origin),
          random_(stream, origin, count) {}

    // Puts the next coordinate of all TILE trials in the table, and says how to read them.
    HPVAR_METHOD Cursor<Real> next(Table<Real>& table) {
        if (coordinate_ < sobol_dimension_) return sobol_.fill(coordinate_++, table);
        random_.fill(coordinate_++, table);
        return in_order(table);
    }

private:
    const int sobol_dimension_;
    int coordinate_ = 0;
    SobolTile<Real> sobol_;
    RandomTile<Real> random_;
};

}  // namespace
}  // namespace hpvar
