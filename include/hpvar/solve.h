// Small symmetric positive semi-definite systems, WIDTH of them side by side: a vector's worth on
// the CPU, and one on a GPU. hpvar/_compute/inputs/systems.py says what each solver must give.
//
// The threads that work on them are a Team, which has
//   SIZE                   the number of unknowns if it is a constant, and otherwise 0
//   pitch(n)               the distance between the rows of a matrix
//   share(first, stop, f)  call f(r) for each r of a range, perhaps in different threads at once
// Only what is shared writes to memory. All else is worked out alike by every thread of the team.
#pragma once

#include "functions.h"

namespace hpvar {

struct OneThread {
    static constexpr int SIZE = 0;

    static constexpr HPVAR_METHOD int pitch(int n) { return n; }

    template <typename F>
    static HPVAR_METHOD void share(int first, int stop, F f) {
        HPVAR_ROLLED
        for (int r = first; r < stop; ++r) f(r);
    }
};

// With every loop unrolled, a GPU keeps the whole system in registers.
template <int N>
struct Unrolled : OneThread {
    static constexpr int SIZE = N;

    template <typename F>
    static HPVAR_METHOD void share(int first, int stop, F f) {
        HPVAR_UNROLL
        for (int r = 0; r < N; ++r)
            if (first <= r && r < stop) f(r);
    }
};

template <typename Real, int WIDTH, typename Team = OneThread>
class Systems {
    static constexpr bool WIDE = sizeof(Real) == 8;
    static constexpr Real NEGLIGIBLE = WIDE ? 1e-12 : 1e-6;  // an eigenvalue, over the largest

public:
    static constexpr int VECTORS = 8;

    static constexpr HPVAR_METHOD int rows(int n) { return (3 * n + VECTORS) * Team::pitch(n) + 1; }

    // The memory has rows(n) rows, `stride` apart.
    HPVAR_METHOD Systems(Real* memory, int stride, int n)
        : memory_(memory), stride_(stride), n_(n) {}

    HPVAR_METHOD Real* a(int r, int c) const {
        return memory_ + (r * Team::pitch(n_) + c) * stride_;
    }
    HPVAR_METHOD Real* b(int r) const { return vector(0, r); }
    HPVAR_METHOD Real* x(int r) const { return vector(1, r); }
    HPVAR_METHOD Real* outcome() const { return vector(VECTORS, 0); }

    template <typename F>
    static HPVAR_METHOD void each(F f) {
        HPVAR_SIMD
        for (int i = 0; i < WIDTH; ++i) f(i);
    }

    template <typename F>
    static HPVAR_METHOD void share(int first, int stop, F f) {
        Team::share(first, stop, f);
    }

    // Solves a x = b, after scaling a to a unit diagonal. Both a and b are overwritten. Eigenvalues
    // under `cutoff` times the largest are left out.
    HPVAR_METHOD void solve(int solver, Real cutoff = NEGLIGIBLE) const {
        Real pivot[WIDTH], *const verdict = outcome();
        equilibrate();
        each([&](int i) { pivot[i] = 1; });
        once([&](int i) { verdict[i] = SOLVED; });
        if (solver == HOUSEHOLDER) householder();
        if (solver <= CHOLESKY) cholesky(pivot);
        if (solver != EIGEN) judge(pivot, solver == AUTO ? FELL_BACK : FAILED);
        if (solver == EIGEN || (solver == AUTO && any(verdict))) eigen(cutoff, solver == EIGEN);
        over(0, [&](int r, int i) { x(r)[i] *= scale(r)[i]; });
    }

    // The same, but a system is INVALID if it has an entry that no such matrix could have.
    HPVAR_METHOD void solve_checked(int solver) const {
        Real faults[WIDTH];
        share(0, n_, [&](int r) {
            sum(faults, 0, r + 1, [&](int c, int i) {
                const Real one = a(r, c)[i], other = a(c, r)[i], most = a(r, r)[i] * a(c, c)[i];
                const bool even = (one - other) * (one - other) <= NEGLIGIBLE * most;
                return even & (one * one <= (1 + SUSPECT) * most) ? 0 : 1;
            });
            each([&](int i) {
                spare(r)[i] = (b(r)[i] * 0 == 0) & (a(r, r)[i] >= 0) ? faults[i] : 1;
            });
        });
        sum(faults, 0, n_, [&](int r, int i) { return spare(r)[i]; });
        solve(solver);
        once([&](int i) { outcome()[i] = faults[i] ? Real(INVALID) : outcome()[i]; });
    }

private:
    static constexpr Real ROUNDING = WIDE ? 1e-16 : 6e-8, TINY = ROUNDING * ROUNDING;
    static constexpr Real SUSPECT = WIDE ? 1e-8 : 1e-4;  // a pivot, or a relative residual
    static constexpr int MOST_SWEEPS = 30;

    HPVAR_METHOD Real* w(int r, int c) const { return a(n_ + r, c); }
    HPVAR_METHOD Real* v(int r, int c) const { return a(2 * n_ + r, c); }
    HPVAR_METHOD Real* vector(int k, int r) const { return a(3 * n_ + k, r); }
    HPVAR_METHOD Real* scale(int r) const { return vector(2, r); }
    HPVAR_METHOD Real* spare(int r) const { return vector(3, r); }
    HPVAR_METHOD Real* diagonal(int r) const { return vector(4, r); }
    HPVAR_METHOD Real* lower(int r) const { return vector(5, r); }
    HPVAR_METHOD Real* upper(int r) const { return vector(6, r); }
    HPVAR_METHOD Real* image(int r) const { return vector(7, r); }

    // The entries of w on either side of its diagonal are one.
    HPVAR_METHOD Real* symmetric(int r, int c) const { return r < c ? w(r, c) : w(c, r); }

    // Calls f(r) for each r of a range, in turn.
    template <typename F>
    static HPVAR_METHOD void loop(int first, int stop, F f) {
        if constexpr (Team::SIZE > 0)
            Team::share(first, stop, f);
        else
            OneThread::share(first, stop, f);
    }

    // Shares out f(r, system) for each r from `first` on.
    template <typename F>
    HPVAR_METHOD void over(int first, F f) const {
        share(first, n_, [&](int r) { each([&](int i) { f(r, i); }); });
    }

    // Shares out f(r, c, system) for each r and c from `first` on.
    template <typename F>
    HPVAR_METHOD void over_matrix(int first, F f) const {
        share(first, n_,
              [&](int r) { loop(first, n_, [&](int c) { each([&](int i) { f(r, c, i); }); }); });
    }

    template <typename F>
    static HPVAR_METHOD void once(F f) {
        share(0, 1, [&](int) { each(f); });
    }

    template <typename F>
    static HPVAR_METHOD void sum(Real* total, int first, int stop, F f) {
        each([&](int i) { total[i] = 0; });
        loop(first, stop, [&](int r) { each([&](int i) { total[i] += f(r, i); }); });
    }

    static HPVAR_METHOD bool any(const Real* flags) {
        bool found = false;
        for (int i = 0; i < WIDTH; ++i) found |= flags[i] != 0;
        return found;
    }

    // Shares out out(r) = the sum over c of f(r, c, system), for r and c from `first` on.
    template <typename Out, typename F>
    HPVAR_METHOD void sum_rows(int first, Out out, F f) const {
        share(first, n_, [&](int r) {
            Real t[WIDTH];
            sum(t, first, n_, [&](int c, int i) { return f(r, c, i); });
            each([&](int i) { out(r)[i] = t[i]; });
        });
    }

    HPVAR_METHOD void equilibrate() const {
        over(0, [&](int r, int i) {
            const Real entry = a(r, r)[i];
            scale(r)[i] = entry > 0 ? quotient(Real(1), square_root(entry)) : 0;
            b(r)[i] *= scale(r)[i];
        });
        share(0, n_, [&](int r) {
            loop(0, r + 1, [&](int c) {
                each([&](int i) {
                    a(c, r)[i] = a(r, c)[i] = a(r, c)[i] * scale(r)[i] * scale(c)[i];
                });
            });
        });
    }

    HPVAR_METHOD void copy() const {
        over_matrix(0, [&](int r, int c, int i) { w(r, c)[i] = a(r, c)[i]; });
    }

    // A Cholesky solution has a small residual even when it is wild, so its pivots count too.
    HPVAR_METHOD void judge(const Real* pivot, Outcome otherwise) const {
        Real miss[WIDTH], size[WIDTH];
        sum_rows(
            0, [&](int r) { return spare(r); },
            [&](int r, int c, int i) { return a(r, c)[i] * x(c)[i]; });
        sum(miss, 0, n_, [&](int r, int i) { return magnitude(b(r)[i] - spare(r)[i]); });
        sum(size, 0, n_, [&](int r, int i) { return magnitude(b(r)[i]); });
        const Real least = otherwise == FAILED ? NEGLIGIBLE : SUSPECT, bad = otherwise;
        once([&](int i) {
            outcome()[i] = (miss[i] <= SUSPECT * size[i]) & (pivot[i] > least) ? 0 : bad;
        });
    }

    // The factor is made a column at a time, with the reciprocals of its diagonal kept apart.
    HPVAR_METHOD void cholesky(Real* pivot) const {
        Real reciprocal[WIDTH], known[WIDTH];
        over(0, [&](int r, int i) { spare(r)[i] = b(r)[i]; });
        loop(0, n_, [&](int c) {
            share(c, n_, [&](int r) {
                Real t[WIDTH];
                sum(t, 0, c, [&](int k, int i) { return w(r, k)[i] * w(c, k)[i]; });
                each([&](int i) { w(r, c)[i] = a(r, c)[i] - t[i]; });
            });
            each([&](int i) {
                pivot[i] = smaller(w(c, c)[i], pivot[i]);
                reciprocal[i] =
                    quotient(Real(1), square_root(larger(w(c, c)[i], Real(NEGLIGIBLE))));
                known[i] = spare(c)[i] * reciprocal[i];
            });
            once([&](int i) { diagonal(c)[i] = reciprocal[i], spare(c)[i] = known[i]; });
            over(c + 1, [&](int r, int i) {
                w(r, c)[i] *= reciprocal[i], spare(r)[i] -= w(r, c)[i] * known[i];
            });
        });
        loop(0, n_, [&](int back) {
            const int c = n_ - 1 - back;
            once([&](int i) { x(c)[i] = spare(c)[i] * diagonal(c)[i]; });
            share(0, c, [&](int r) { each([&](int i) { spare(r)[i] -= w(c, r)[i] * x(c)[i]; }); });
        });
    }

    // x -= u (u . x), for the reflector u that is kept in row k of v.
    HPVAR_METHOD void reflect(int k) const {
        Real t[WIDTH];
        sum(t, k + 1, n_, [&](int r, int i) { return v(k, r)[i] * x(r)[i]; });
        over(k + 1, [&](int r, int i) { x(r)[i] -= t[i] * v(k, r)[i]; });
    }

    HPVAR_METHOD void householder() const {
        Real t[WIDTH], end[WIDTH];
        copy();
        over(0, [&](int r, int i) { x(r)[i] = b(r)[i], lower(r)[i] = upper(r)[i] = 0; });
        loop(0, n_ - 1, [&](int k) {
            sum(t, k + 1, n_, [&](int r, int i) { return w(k, r)[i] * w(k, r)[i]; });
            each([&](int i) {
                const Real first = w(k, k + 1)[i], length = square_root(t[i]);
                end[i] = first > 0 ? -length : length;
                t[i] = t[i] > TINY ? quotient(Real(1), square_root(t[i] - first * end[i])) : 0;
            });
            once([&](int i) { upper(k)[i] = lower(k + 1)[i] = end[i], w(k, k + 1)[i] -= end[i]; });
            over(k + 1, [&](int r, int i) { v(k, r)[i] = w(k, r)[i] * t[i]; });
            sum_rows(
                k + 1, [&](int r) { return image(r); },
                [&](int r, int c, int i) { return symmetric(r, c)[i] * v(k, c)[i]; });
            sum(t, k + 1, n_, [&](int r, int i) { return v(k, r)[i] * image(r)[i]; });
            over(k + 1, [&](int r, int i) { image(r)[i] -= t[i] / 2 * v(k, r)[i]; });
            share(k + 1, n_, [&](int r) {
                loop(r, n_, [&](int c) {
                    each([&](int i) {
                        w(r, c)[i] -= v(k, r)[i] * image(c)[i] + image(r)[i] * v(k, c)[i];
                    });
                });
            });
            reflect(k);
        });
        over(0, [&](int r, int i) { diagonal(r)[i] = w(r, r)[i]; });
        reduce_cyclically();
        loop(0, n_ - 1, [&](int back) { reflect(n_ - 2 - back); });
    }

    // Each level takes every other unknown out of the equations that are left.
    HPVAR_METHOD void reduce_cyclically() const {
        int levels = 0;
        while (2 << levels <= n_) ++levels;
        loop(0, levels, [&](int level) {
            const int gap = 1 << level;
            share(0, n_ / (2 * gap), [&](int j) {
                const int r = 2 * gap * (j + 1) - 1;
                const int p = r - gap, q = r + gap < n_ ? r + gap : p;  // upper(r) is 0 at the end
                each([&](int i) {
                    const Real left = quotient(lower(r)[i], diagonal(p)[i]);
                    const Real right = quotient(upper(r)[i], diagonal(q)[i]);
                    diagonal(r)[i] -= left * upper(p)[i] + right * lower(q)[i];
                    x(r)[i] -= left * x(p)[i] + right * x(q)[i];
                    lower(r)[i] = -left * lower(p)[i], upper(r)[i] = -right * upper(q)[i];
                });
            });
        });
        loop(0, levels + 1, [&](int back) {
            const int gap = 1 << (levels - back);
            share(0, (n_ + gap) / (2 * gap), [&](int j) {
                const int r = gap * (2 * j + 1) - 1;
                const int p = r >= gap ? r - gap : r, q = r + gap < n_ ? r + gap : r;
                each([&](int i) {
                    const Real known = lower(r)[i] * x(p)[i] + upper(r)[i] * x(q)[i];
                    x(r)[i] = quotient(x(r)[i] - known, diagonal(r)[i]);
                });
            });
        });
    }

    // One of Jacobi's rotations, which zeroes w(p, q). The eigenvectors are the rows of v.
    HPVAR_METHOD void rotate(int p, int q, Real* moved) const {
        Real cosine[WIDTH], sine[WIDTH], shift[WIDTH];
        each([&](int i) {
            const Real off = magnitude(w(p, q)[i]) > ROUNDING ? w(p, q)[i] : 0;
            const Real half = (w(q, q)[i] - w(p, p)[i]) / 2;
            const Real reach = magnitude(half) + square_root(half * half + off * off) + TINY;
            const Real tangent = quotient(half < 0 ? -off : off, reach);
            cosine[i] = quotient(Real(1), square_root(1 + tangent * tangent));
            sine[i] = tangent * cosine[i], shift[i] = tangent * off, moved[i] += magnitude(off);
        });
        if (!any(sine)) return;
        const auto turn = [&](Real* first, Real* second) {
            each([&](int i) {
                const Real c = cosine[i], s = sine[i], one = first[i], other = second[i];
                first[i] = c * one - s * other, second[i] = s * one + c * other;
            });
        };
        share(0, n_, [&](int k) {
            turn(v(p, k), v(q, k));
            if (k != p && k != q) turn(symmetric(p, k), symmetric(q, k));
        });
        once([&](int i) { w(p, p)[i] -= shift[i], w(q, q)[i] += shift[i], w(p, q)[i] = 0; });
    }

    // Solves without the directions whose eigenvalues are negligible: `all` of the systems, or
    // those that are not SOLVED yet.
    HPVAR_METHOD void eigen(Real cutoff, bool all) const {
        copy();
        over_matrix(0, [&](int r, int c, int i) { v(r, c)[i] = r == c ? 1 : 0; });
        HPVAR_ROLLED
        for (int sweep = 0; sweep < MOST_SWEEPS; ++sweep) {
            Real moved[WIDTH] = {};
            loop(0, n_, [&](int p) { loop(p + 1, n_, [&](int q) { rotate(p, q, moved); }); });
            if (!any(moved)) break;
        }
        Real largest[WIDTH] = {}, least[WIDTH] = {};
        loop(0, n_, [&](int r) {
            each([&](int i) {
                largest[i] = larger(largest[i], w(r, r)[i]),
                least[i] = smaller(w(r, r)[i], least[i]);
            });
        });
        sum_rows(
            0, [&](int r) { return image(r); },
            [&](int r, int k, int i) { return v(r, k)[i] * b(k)[i]; });
        over(0, [&](int r, int i) {
            image(r)[i] = w(r, r)[i] > cutoff * largest[i] ? quotient(image(r)[i], w(r, r)[i]) : 0;
        });
        sum_rows(
            0, [&](int k) { return spare(k); },
            [&](int k, int r, int i) { return image(r)[i] * v(r, k)[i]; });
        once([&](int i) {
            outcome()[i] = least[i] < -SUSPECT * largest[i] ? Real(INVALID) : outcome()[i];
        });
        // A lone system comes here only to be replaced, so its old solution needs no registers.
        over(0, [&](int r, int i) {
            x(r)[i] = (WIDTH == 1) | all | (outcome()[i] != SOLVED) ? spare(r)[i] : x(r)[i];
        });
    }

    Real* const memory_;
    const int stride_, n_;
};

}  // namespace hpvar
