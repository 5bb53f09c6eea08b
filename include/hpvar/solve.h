// Small symmetric positive semi-definite systems, WIDTH of them side by side: a vector's worth on
// the CPU, and one to a thread on a GPU.
// hpvar/_compute/inputs/systems.py says what each solver must give.
#pragma once

#include "functions.h"

namespace hpvar {

template <typename Real, int WIDTH>
class Systems {
public:
    static constexpr int VECTORS = 8;

    // The memory has 3 n^2 + VECTORS n + 1 rows, `stride` apart.
    HPVAR_METHOD Systems(Real* memory, int64_t stride, int n)
        : memory_(memory), stride_(stride), n_(n) {}

    HPVAR_METHOD Real* a(int r, int c) const { return row(r * n_ + c); }
    HPVAR_METHOD Real* b(int r) const { return vector(0, r); }
    HPVAR_METHOD Real* x(int r) const { return vector(1, r); }
    HPVAR_METHOD Real* outcome() const { return vector(VECTORS, 0); }

    template <typename F>
    static HPVAR_METHOD void each(F f) {
        HPVAR_SIMD
        for (int i = 0; i < WIDTH; ++i) f(i);
    }

    // Counts, for each system, the entries that no positive semi-definite matrix could have.
    HPVAR_METHOD void count_faults(Real* faults) const {
        sum(faults, 0, n_,
            [&](int r, int i) { return (b(r)[i] * 0 == 0) & (a(r, r)[i] >= 0) ? 0 : 1; });
        for (int r = 0; r < n_; ++r)
            over(0, r + 1, [&](int c, int i) {
                const Real one = a(r, c)[i], other = a(c, r)[i], most = a(r, r)[i] * a(c, c)[i];
                const bool even = (one - other) * (one - other) <= NEGLIGIBLE * most;
                faults[i] += even & (one * one <= (1 + SUSPECT) * most) ? 0 : 1;
            });
    }

    // Solves a x = b, after scaling a to a unit diagonal. Both a and b are overwritten.
    HPVAR_METHOD void solve(int solver) const {
        Real pivot[WIDTH], *const verdict = outcome();
        equilibrate();
        each([&](int i) { pivot[i] = 1, verdict[i] = SOLVED; });
        if (solver == HOUSEHOLDER) householder();
        if (solver <= CHOLESKY) cholesky(pivot);
        if (solver != EIGEN) judge(pivot, solver == AUTO ? FELL_BACK : FAILED);
        if (solver == EIGEN || (solver == AUTO && any(verdict))) {
            eigen();
            over(0, [&](int r, int i) {
                x(r)[i] = solver == EIGEN || verdict[i] != SOLVED ? spare(r)[i] : x(r)[i];
            });
        }
        over(0, [&](int r, int i) { x(r)[i] *= scale(r)[i]; });
    }

private:
    static constexpr bool WIDE = sizeof(Real) == 8;
    static constexpr Real ROUNDING = WIDE ? 1e-16 : 6e-8, TINY = ROUNDING * ROUNDING;
    static constexpr Real NEGLIGIBLE = WIDE ? 1e-12 : 1e-6;  // an eigenvalue, over the largest
    static constexpr Real SUSPECT = WIDE ? 1e-8 : 1e-4;      // a pivot, or a relative residual
    static constexpr int MOST_SWEEPS = 30;

    HPVAR_METHOD Real* row(int k) const { return memory_ + k * stride_; }
    HPVAR_METHOD Real* w(int r, int c) const { return a(n_ + r, c); }
    HPVAR_METHOD Real* v(int r, int c) const { return a(2 * n_ + r, c); }
    HPVAR_METHOD Real* vector(int k, int r) const { return a(3 * n_ + k, r); }
    HPVAR_METHOD Real* scale(int r) const { return vector(2, r); }
    HPVAR_METHOD Real* spare(int r) const { return vector(3, r); }
    HPVAR_METHOD Real* diagonal(int r) const { return vector(4, r); }
    HPVAR_METHOD Real* lower(int r) const { return vector(5, r); }
    HPVAR_METHOD Real* upper(int r) const { return vector(6, r); }
    HPVAR_METHOD Real* image(int r) const { return vector(7, r); }

    // Calls f(r, system) for each r from `first` up to `stop`, which is n by default.
    template <typename F>
    HPVAR_METHOD void over(int first, int stop, F f) const {
        HPVAR_ROLLED
        for (int r = first; r < stop; ++r) each([&](int i) { f(r, i); });
    }

    template <typename F>
    HPVAR_METHOD void over(int first, F f) const {
        over(first, n_, f);
    }

    template <typename F>
    HPVAR_METHOD void sum(Real* total, int first, int stop, F f) const {
        each([&](int i) { total[i] = 0; });
        over(first, stop, [&](int r, int i) { total[i] += f(r, i); });
    }

    static HPVAR_METHOD bool any(const Real* flags) {
        bool found = false;
        for (int i = 0; i < WIDTH; ++i) found |= flags[i] != 0;
        return found;
    }

    HPVAR_METHOD void equilibrate() const {
        over(0, [&](int r, int i) {
            const Real entry = a(r, r)[i];
            scale(r)[i] = entry > 0 ? quotient(Real(1), square_root(entry)) : 0;
            b(r)[i] *= scale(r)[i];
        });
        for (int r = 0; r < n_; ++r)
            over(0, [&](int c, int i) { a(r, c)[i] = a(r, c)[i] * scale(r)[i] * scale(c)[i]; });
    }

    HPVAR_METHOD void copy() const {
        over(0, n_ * n_, [&](int k, int i) { w(0, k)[i] = a(0, k)[i]; });
    }

    // A Cholesky solution has a small residual even when it is wild, so its pivots count too.
    HPVAR_METHOD void judge(const Real* pivot, Outcome otherwise) const {
        Real product[WIDTH], miss[WIDTH] = {}, size[WIDTH] = {};
        for (int r = 0; r < n_; ++r) {
            sum(product, 0, n_, [&](int c, int i) { return a(r, c)[i] * x(c)[i]; });
            each([&](int i) {
                miss[i] += magnitude(b(r)[i] - product[i]), size[i] += magnitude(b(r)[i]);
            });
        }
        const Real least = otherwise == FAILED ? NEGLIGIBLE : SUSPECT, bad = otherwise;
        each([&](int i) {
            outcome()[i] = (miss[i] <= SUSPECT * size[i]) & (pivot[i] > least) ? 0 : bad;
        });
    }

    // The factor has the reciprocals of its diagonal in their place.
    HPVAR_METHOD void cholesky(Real* pivot) const {
        Real t[WIDTH];
        for (int r = 0; r < n_; ++r) {
            for (int c = 0; c < r; ++c) {
                sum(t, 0, c, [&](int k, int i) { return w(r, k)[i] * w(c, k)[i]; });
                each([&](int i) { w(r, c)[i] = (a(r, c)[i] - t[i]) * w(c, c)[i]; });
            }
            sum(t, 0, r, [&](int k, int i) { return w(r, k)[i] * w(r, k)[i]; });
            each([&](int i) {
                const Real left = a(r, r)[i] - t[i];
                pivot[i] = smaller(left, pivot[i]);
                w(r, r)[i] = quotient(Real(1), square_root(larger(left, Real(NEGLIGIBLE))));
            });
            sum(t, 0, r, [&](int k, int i) { return w(r, k)[i] * x(k)[i]; });
            each([&](int i) { x(r)[i] = (b(r)[i] - t[i]) * w(r, r)[i]; });
        }
        for (int r = n_ - 1; r >= 0; --r) {
            sum(t, r + 1, n_, [&](int k, int i) { return w(k, r)[i] * x(k)[i]; });
            each([&](int i) { x(r)[i] = (x(r)[i] - t[i]) * w(r, r)[i]; });
        }
    }

    // x -= u (u . x), for the reflector u that is kept in row k of v.
    HPVAR_METHOD void reflect(int k) const {
        Real t[WIDTH];
        sum(t, k + 1, n_, [&](int r, int i) { return v(k, r)[i] * x(r)[i]; });
        over(k + 1, [&](int r, int i) { x(r)[i] -= t[i] * v(k, r)[i]; });
    }

    HPVAR_METHOD void householder() const {
        Real t[WIDTH];
        copy();
        over(0, [&](int r, int i) { x(r)[i] = b(r)[i], lower(r)[i] = upper(r)[i] = 0; });
        for (int k = 0; k + 1 < n_; ++k) {
            sum(t, k + 1, n_, [&](int r, int i) { return w(k, r)[i] * w(k, r)[i]; });
            each([&](int i) {
                const Real first = w(k, k + 1)[i], length = square_root(t[i]);
                const Real end = first > 0 ? -length : length;
                upper(k)[i] = lower(k + 1)[i] = end, w(k, k + 1)[i] = first - end;
                t[i] = t[i] > TINY ? quotient(Real(1), square_root(t[i] - first * end)) : 0;
            });
            over(k + 1, [&](int r, int i) { v(k, r)[i] = w(k, r)[i] * t[i]; });
            for (int r = k + 1; r < n_; ++r) {
                sum(t, k + 1, n_, [&](int c, int i) { return w(r, c)[i] * v(k, c)[i]; });
                each([&](int i) { image(r)[i] = t[i]; });
            }
            sum(t, k + 1, n_, [&](int r, int i) { return v(k, r)[i] * image(r)[i]; });
            over(k + 1, [&](int r, int i) { image(r)[i] -= t[i] / 2 * v(k, r)[i]; });
            for (int r = k + 1; r < n_; ++r)
                over(k + 1, [&](int c, int i) {
                    w(r, c)[i] -= v(k, r)[i] * image(c)[i] + image(r)[i] * v(k, c)[i];
                });
            reflect(k);
        }
        over(0, [&](int r, int i) { diagonal(r)[i] = w(r, r)[i]; });
        reduce_cyclically();
        for (int k = n_ - 2; k >= 0; --k) reflect(k);
    }

    // Each level takes every other unknown out of the equations that are left.
    HPVAR_METHOD void reduce_cyclically() const {
        int gap = 1;
        for (; 2 * gap <= n_; gap *= 2) {
            for (int r = 2 * gap - 1; r < n_; r += 2 * gap) {
                const int p = r - gap, q = r + gap < n_ ? r + gap : p;  // upper(r) is 0 at the end
                each([&](int i) {
                    const Real left = quotient(lower(r)[i], diagonal(p)[i]);
                    const Real right = quotient(upper(r)[i], diagonal(q)[i]);
                    diagonal(r)[i] -= left * upper(p)[i] + right * lower(q)[i];
                    x(r)[i] -= left * x(p)[i] + right * x(q)[i];
                    lower(r)[i] = -left * lower(p)[i], upper(r)[i] = -right * upper(q)[i];
                });
            }
        }
        for (; gap; gap /= 2) {
            for (int r = gap - 1; r < n_; r += 2 * gap) {
                const int p = r >= gap ? r - gap : r, q = r + gap < n_ ? r + gap : r;
                each([&](int i) {
                    const Real known = lower(r)[i] * x(p)[i] + upper(r)[i] * x(q)[i];
                    x(r)[i] = quotient(x(r)[i] - known, diagonal(r)[i]);
                });
            }
        }
    }

    // One of Jacobi's rotations, which zeroes w(p, q). The eigenvectors are the rows of v.
    HPVAR_METHOD void rotate(int p, int q, Real* moved) const {
        Real cosine[WIDTH], sine[WIDTH], first[WIDTH], second[WIDTH];
        each([&](int i) {
            const Real off = magnitude(w(p, q)[i]) > ROUNDING ? w(p, q)[i] : 0;
            const Real half = (w(q, q)[i] - w(p, p)[i]) / 2;
            const Real reach = magnitude(half) + square_root(half * half + off * off) + TINY;
            const Real tangent = quotient(half < 0 ? -off : off, reach);
            cosine[i] = quotient(Real(1), square_root(1 + tangent * tangent));
            sine[i] = tangent * cosine[i], moved[i] += magnitude(off);
            first[i] = w(p, p)[i] - tangent * off, second[i] = w(q, q)[i] + tangent * off;
        });
        if (!any(sine)) return;
        over(0, [&](int k, int i) {
            const Real c = cosine[i], s = sine[i], wp = w(p, k)[i], wq = w(q, k)[i];
            const Real vp = v(p, k)[i], vq = v(q, k)[i];
            w(p, k)[i] = c * wp - s * wq, w(q, k)[i] = s * wp + c * wq;
            v(p, k)[i] = c * vp - s * vq, v(q, k)[i] = s * vp + c * vq;
        });
        each([&](int i) {
            w(p, p)[i] = first[i], w(q, q)[i] = second[i], w(p, q)[i] = w(q, p)[i] = 0;
        });
        over(0, [&](int k, int i) { w(k, p)[i] = w(p, k)[i], w(k, q)[i] = w(q, k)[i]; });
    }

    // Leaves the solution in `spare`, without the directions whose eigenvalues are negligible.
    HPVAR_METHOD void eigen() const {
        copy();
        for (int r = 0; r < n_; ++r) over(0, [&](int c, int i) { v(r, c)[i] = r == c ? 1 : 0; });
        for (int sweep = 0; sweep < MOST_SWEEPS; ++sweep) {
            Real moved[WIDTH] = {};
            for (int p = 0; p < n_; ++p)
                for (int q = p + 1; q < n_; ++q) rotate(p, q, moved);
            if (!any(moved)) break;
        }
        Real t[WIDTH], largest[WIDTH] = {};
        over(0,
             [&](int r, int i) { largest[i] = larger(largest[i], w(r, r)[i]), spare(r)[i] = 0; });
        for (int r = 0; r < n_; ++r) {
            sum(t, 0, n_, [&](int k, int i) { return v(r, k)[i] * b(k)[i]; });
            each([&](int i) {
                outcome()[i] = w(r, r)[i] < -SUSPECT * largest[i] ? Real(INVALID) : outcome()[i];
                t[i] = w(r, r)[i] > NEGLIGIBLE * largest[i] ? quotient(t[i], w(r, r)[i]) : 0;
            });
            over(0, [&](int k, int i) { spare(k)[i] += t[i] * v(r, k)[i]; });
        }
    }

    Real* const memory_;
    const int64_t stride_;
    const int n_;
};

// Solves `count` systems, at most WIDTH. Each row of `out` gets a solution and then its Outcome.
template <int WIDTH>
HPVAR_INLINE void solve_stored(Systems<double, WIDTH> systems, int n, int solver, int count,
                               const double* matrices, const double* targets, double* out) {
    for (int i = 0; i < WIDTH; ++i) {
        const int own = smaller(i, count - 1);
        for (int k = 0; k < n * n; ++k) systems.a(0, k)[i] = matrices[own * n * n + k];
        for (int r = 0; r < n; ++r) systems.b(r)[i] = targets[own * n + r];
    }
    double faults[WIDTH];
    systems.count_faults(faults);
    systems.solve(solver);
    for (int i = 0; i < count; ++i, out += n + 1) {
        for (int r = 0; r < n; ++r) out[r] = systems.x(r)[i];
        out[n] = faults[i] ? double(INVALID) : systems.outcome()[i];
    }
}

}  // namespace hpvar
