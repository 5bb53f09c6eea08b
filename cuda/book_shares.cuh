// Lets several blocks share the positions of a book. Each writes rows of its own, which the kernel
// add_parts then adds in a fixed order.
#pragma once

#include "trial_tile.cuh"

namespace hpvar {

template <typename Real>
HPVAR_INLINE BookPlan<Real> narrowed(BookPlan<Real> plan, const BookShare& share) {
    plan.terms += share.first_term;
    if (plan.further) plan.further += share.first_term;
    plan.term_count = share.term_count;
    plan.factors.unused = share.unused;
    return plan;
}

template <typename Real>
HPVAR_INLINE BridgePlan<Real> narrowed(BridgePlan<Real> plan, const BookShare& share) {
    plan.book = narrowed(plan.book, share);
    return plan;
}

#define HPVAR_BOOK_KERNEL(name, Plan, Real, resident)                                              \
    HPVAR_KERNEL_OF(resident)                                                                      \
    name(Stream stream, Plan plan, BookShares shares, TrialScratch<Real> scratch,                  \
         const double* given, int64_t given_stride, int64_t start, int64_t count, double* out,     \
         int64_t stride) {                                                                         \
        run_tiles(stream, scratch, {given, out, stride, given_stride}, start, count, shares.count, \
                  [&](int share) { return narrowed(plan, shares.at[share]); });                    \
    }

}  // namespace hpvar
