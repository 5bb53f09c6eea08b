// The source of standard normals for every CPU kernel.
#pragma once

#include "random_tile.h"
#include "sobol_tile.h"

namespace hpvar {
namespace {

template <typename Real>
class NormalTile {
public:
    NormalTile(const Stream& stream, int64_t origin)
        : sobol_dimension_(stream.sobol_dimension), sobol_(stream, origin), random_(stream, origin) {}

    // Writes the next coordinate of all TILE trials to z, which is aligned to 64 bytes.
    void next(Real* z) {
        if (coordinate_ < sobol_dimension_)
            sobol_.fill(coordinate_++, z);
        else
            random_.fill(coordinate_++, z);
    }

private:
    const int sobol_dimension_;
    int coordinate_ = 0;
    SobolTile<Real> sobol_;
    RandomTile<Real> random_;
};

}  // namespace
}  // namespace hpvar
