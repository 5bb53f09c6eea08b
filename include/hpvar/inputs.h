// What the kernels are given. This is the only declaration of it, for C++, CUDA and Python.
//
// hpvar/_compute/declarations.py reads this file, and makes a NumPy dtype of each struct. The
// Python class of the same name gives each field its value, by name. So this file holds only
//   inline constexpr int NAME = 1;
//   enum Name { FIRST, SECOND };
//   struct Name { Type a, b[LENGTH]; const Type *c, *d; };     perhaps as a template on Real
// where a Type is bool, an integer, double, Real, an enum or an earlier struct.
//
// Real is the kernel's precision. A double beside it has its reason given.
#pragma once

#include <stdint.h>

namespace hpvar {

// ---- Random numbers, and the delta-gamma loss: stream.h, student.h, quadratic.h

struct Stream {
    uint64_t seed;
    const uint32_t* directions;  // [max(replicate_bits, 10)][sobol_width]
    int sobol_width;             // sobol_dimension, padded to a multiple of 16
    int sobol_dimension;         // the leading coordinates that are Sobol; the rest are Philox
    int replicate_bits;          // a replicate is 2^replicate_bits consecutive trials
    // Unless it is null, trial t stands for trial picked[t]. It is padded to a multiple of 1024.
    const int64_t* picked;
    const double* points;  // null, or [coordinate][point]: the normals of the picked trials
    int64_t point_count;
};

// On a GPU, where the scratch is, and how many rows each block or tile has of it.
template <typename Real>
struct TrialScratch {
    Real* at;
    int64_t rows;
};

// The length of a field `student`: the series that turns one more normal into the multiplier of
// Student t factors. That field is null for normal factors.
inline constexpr int STUDENT_TERMS = 48;

// loss = constant + slope z[0] + scale * sum over j of z[j] (diagonal[j] z[j] + coupling[j] z[j-1])
//      + remainder_mean + remainder_slope z[last], which count among the quadratic terms
template <typename Real>
struct TridiagonalForm {
    double constant, slope, scale;  // money, whose unit may put it beyond the range of a float
    double remainder_mean, remainder_slope;
    const Real *diagonal, *coupling, *student;
    int dimension;
};

// ---- Formulas and tables, always in double: option.h, curve.h, lookup.h

struct OptionTerms {
    double sign;  // 1 for a call, -1 for a put
    double strike, years, dividend, barrier, rebate;
    double side;       // 1 if the barrier is below, -1 if it is above, 0 if there is none
    double knocks_in;  // 1 or 0: a loop that chose by a narrower type would not vectorise
};

// A piecewise cubic in SciPy's layout.
struct Curve {
    const double* knots;
    const double* coefficients;  // [power from the highest][interval]
    int64_t intervals;
};

struct LookupTable {
    int axes, size;                  // `size` nodes on each axis
    const double *lows, *densities;  // by axis; a density is the nodes in a unit of length
    const double* values;
};

// ---- Correlated moves, and a book's losses on them: book.h

inline constexpr int PANEL = 8;  // factors that are correlated together, in registers

// move = mean + Student's multiplier * (offset + loadings . z + reflection * (reflector . z)
//                                       + specific * a normal of its own)
template <typename Real>
struct FactorMove {
    Real mean, offset, reflection, specific;
    int slot;  // its place among the panels
};

// The normals that a panel's factors load on.
struct NormalRange {
    int first, count;
};

template <typename Real>
struct FactorDistribution {
    int count, rank;  // of factors, and of the normals that they load on
    int group;        // the panels that stay in cache together
    bool has_specific;
    const FactorMove<Real>* moves;
    const NormalRange* ranges;  // by panel
    const Real* panels;  // the loadings in those ranges: [panel][normal][factor in the panel]
    const Real *reflector, *student;
    const bool* unused;  // by panel, whether to leave it out; or null for none
};

// What becomes of the running sum after a term. It goes to the output, in double, every few terms,
// so that its rounding does not grow with the book.
enum Flush { CARRY_ON, ADD_TO_ROW, SET_ROW };

// What moves for a term, beside its asset.
enum Further { NOTHING_ELSE, VOL_ONLY, RATE_OR_FX };

// An American or a barrier option has a `detail` in the array of its kind.
enum Style { PLAIN, AMERICAN, BARRIER };

// A share, a forward or a payment if `sign` is 0, and otherwise a call (1) or a put (-1) of strike
// 1. The fields are those of FormulaPlan, with money over `scale`. A row of moves of -1 is none.
template <typename Real>
struct FormulaTerm {
    int asset, row, detail;
    Flush flush;
    Further further;
    Style style;
    Real sign, amount, cash, ratio, deviation, today;
    Real d2_offset, d2_slope, log_ratio;  // Black and Scholes's d2, as a line in the move
    double constant, scale;               // the row's, in money of any size
};

// A term's volatility and rate each lie between two tenors, with `weight` on the second.
template <typename Real>
struct FurtherTerm {
    int vol_first, vol_second, rate_first, rate_second, fx;
    bool new_vol, new_rate, new_fx;  // whether each differs from the last that a term used
    Real vol_weight, rate_weight, years;
};

// The rows on which the premium for early exercise is looked up. The first three are its variables,
// each from -1 to 1. The boundary and the width give the third, and then make way for it and a sum.
enum PremiumRow { BY_VOL, BY_RATE, BY_SPOT, INNER_SUM, PREMIUM };

inline constexpr int STEP_BLOCK = 4;  // coefficients
inline constexpr int MOST_STEP_BLOCKS = 5;
inline constexpr int SPOT_BEND = 5;  // widths: see PremiumTables
inline constexpr int SPOT_REACH = 18;

// A step of Horner's rule: row `into` is multiplied by row `outer`, or cleared if that is -1, and a
// polynomial in row `variable` is added. Its coefficients start at `first`, with the highest power.
struct PremiumStep {
    int into, outer, variable, first, blocks;
};

// The fields are those of PremiumTables. `spot` is today's price over the strike, and `per_bond`
// the strike over its value at the horizon, at today's rate.
template <typename Real>
struct AmericanTerm {
    int steps[3];  // where those of the boundary and the width start, those of the premium, and
                   // stop
    Real spot, log_spot, per_bond;
    Real vol_centre, vol_scale, rate_level, rate_side, rate_centre, rate_scale;
};

// The option has a strike of 1. It has been touched if side * (the move in row `extreme`, or 0 if
// that is further from the barrier) is at most `touch`. The formula needs doubles.
struct BarrierTerm {
    int extreme;
    double touch, spot, rate;
    double sign, years, dividend, barrier, rebate, side, knocks_in;
};

// With no factors (a count of 0) the moves are given. With no terms they are the result.
template <typename Real>
struct BookPlan {
    FactorDistribution<Real> factors;
    const FormulaTerm<Real>* terms;
    const FurtherTerm<Real>* further;  // by term, or null if nothing else moves for any
    const AmericanTerm<Real>* americans;
    const PremiumStep* premium_steps;
    const Real* premium_coefficients;
    const BarrierTerm* barriers;
    int term_count;
    Real largest_move;  // so that no loss overflows
};

// On a GPU, the terms that one block takes, and the panels that they have no need of.
struct BookShare {
    int first_term, term_count;
    const bool* unused;
};

struct BookShares {
    const BookShare* at;
    int count;
};

// Sum k is of the rows members[starts[k]] up to members[starts[k + 1]].
struct RowSums {
    const int *starts, *members;
    int count;
};

// ---- The prices on the way to those moves: bridge.h

// The lowest log return so far (a `side` of 1), or the highest (-1).
template <typename Real>
struct BridgeExtreme {
    int asset, stray;     // its place among the bridged assets, and among those that stray
    Real side, variance;  // over the whole horizon
};

// log return += pull * (its end - itself) + spread * Student's multiplier * noise
template <typename Real>
struct BridgeStep {
    FactorDistribution<Real> noise, strays;  // either may have a count of 0
    Real pull, spread, length;
    int point_count;
};

// After a step, a row of state is kept as a point. The assets come first, and then the extremes.
struct BridgePoint {
    int state, point;
};

// The book's moves are those of its factors, and then the points.
template <typename Real>
struct BridgePlan {
    BookPlan<Real> book;
    int book_rows, draw_rows;  // the scratch that the book takes, and that of one step's draws
    int asset_count, extreme_count, step_count, point_count;
    const int* assets;  // the factor of each
    const BridgeExtreme<Real>* extremes;
    const BridgeStep<Real>* steps;
    const BridgePoint* points;  // those of each step in order
};

// ---- Payoffs on lognormal paths: basket.h, payoffs.h, exercise.h

enum Average { ARITHMETIC, GEOMETRIC, BEST, WORST };
enum Payoff { TERMINAL, LOOKBACK, AUTOCALL, EXERCISE };

inline constexpr int MOST_FEATURES = 16;  // of a rule for exercise

// A visit to the `point` that holds a `date`, or if that is negative a draw:
// point = left_weight * left + right_weight * right + noise * normals.
template <typename Real>
struct MotionStep {
    int point, left, right, date;
    Real left_weight, right_weight, noise;
};

template <typename Real>
struct AutocallDate {
    Real coupon, low_coupon, coupon_barrier, call_barrier, knock_in;
};

template <typename Real>
struct PathPlan {
    Payoff payoff;
    Average average;
    int assets, factors, dates, step_count, features;
    Real sign, strike, floor, mark;
    Real feature_scale, centres[3];  // the features are monomials in (price - centre) * scale
    const Real *weights, *times;
    const Real* exponents;  // of the geometric mean, or null if there is none
    const Real* loadings;   // [asset][factor]
    const MotionStep<Real>* steps;
    const AutocallDate<Real>* autocall;  // by date, for AUTOCALL
    const Real* rules;                   // [date][feature], for EXERCISE
};

template <typename Real>
struct PathScenarios {
    const int64_t* origin;  // the trial of the stream that is each scenario's first path
    const Real *rate, *geometric;
    const Real *spot, *vol, *drift;  // [scenario][asset]
};

// The motion goes back to `time` by a Brownian bridge, so no earlier date's prices are stored.
template <typename Real>
struct BackwardStep {
    Real carry, noise, time;  // motion = carry * motion + noise * normals
    Real discount;            // of the date just left, as is the rule
    const Real* rule;
};

// On a GPU, how one date's moments become its rule. RegressionPlan says what each number means.
struct RuleFit {
    int features, least_paths;
    double noise, cutoff, never, discount;
};

// ---- Small systems, and inner paths from the nodes of outer ones: solve.h, nodes.h

enum Solver { AUTO, CHOLESKY, HOUSEHOLDER, EIGEN };
enum Outcome { SOLVED, FELL_BACK, FAILED, INVALID };

inline constexpr int SMALL_SYSTEM = 4;  // unknowns: the most that a GPU keeps in registers
inline constexpr int NODE_RUN = 1024;   // nodes that share a replicate of Sobol points
inline constexpr int NODE_TERMS = 4;    // a node's regression is a cubic in the payoff
inline constexpr int NODE_SUMS = 11;    // which takes seven sums of powers, and four with the cash

// How the motion reaches a date: motion = carry * motion + noise * normals. It comes from the date
// before, or with early exercise from the date after.
template <typename Real>
struct NodeStep {
    Real carry, noise;
};

template <typename Real>
struct NodePlan {
    PathPlan<Real> paths;
    PathScenarios<Real> today;
    const NodeStep<Real>* steps;  // by date
    int64_t first_node;
    int first_path, path_count;
    Solver solver;
};

template <typename Real>
struct NodeStates {
    int64_t count;
    const Real* logs;  // [asset][node]
    const Real *mean_logs, *marks;
    const int* wanted;  // by run
};

// On a GPU the nodes are read from the rows of the outer paths.
struct OuterNodes {
    const double* logs;  // [asset of the market][path]
    int64_t stride;
    const int* assets;
    const double *marks, *alive;  // both null for a contract that has no state
};

// There, the `count` nodes from `first` on are valued together, on slices of their inner paths.
template <typename Real>
struct NodeGroup {
    int64_t first;
    int count, slices, slice_length, sums_in_slice;
    int *places, *wanted;  // each node's place, or -1 if it is dead; and the living of each run
    Real* scratch;
    int64_t rows;  // for each tile
};

// ---- Outer paths, always in double, so that a hedge's cash cancels: outer.h

enum Rule { BY_PLAN, BY_TOUCH, BY_REGION };

struct Vanilla {
    double spot, sign, strike;
};

// The dates of a plan, which has no factors and a rate of zero.
struct ByPlan {
    const int* assets;
    PathPlan<double> plan;
    PathScenarios<double> today;
};

struct ByTouch {
    Vanilla option;
    int asset, last_date;
    int falling, rising;       // the watches that decide a touch from above, and one from below
    double variance;           // a year's
    double rebate, knocks_in;  // the rebate is paid at the end, if there was no touch
    const double *low, *high;  // by date, the log returns between which the region lies
};

struct ByRegion {
    Vanilla option;
    int asset;
    const double *low, *high;  // by date, the log returns between which the holder exercises
};

// An asset and a side on which there are barriers.
struct Watch {
    int asset;
    double scale;  // turns the asset's move over a year into a standard normal
};

struct ContractState {
    double mark;
    bool alive;
};

// A contract's turn to settle one of its dates.
struct Turn {
    Rule rule;
    int contract;  // among those with that rule
    int state;     // counted from 1; contracts that need none share 0
    int date;
    double quantity;
};

struct OuterStep {
    double length;
    bool is_visit;
    int turn_count;
};

struct OuterPlan {
    FactorDistribution<double> factors;
    int factor_rows;  // the scratch that drawing them takes
    int step_count, state_count, watch_count;
    const double* drift;
    const OuterStep* steps;
    const Turn* turns;  // those of each step in order
    const ContractState* states;
    const Watch* watches;
    const ByPlan* by_plan;
    const ByTouch* by_touch;
    const ByRegion* by_region;
};

// ---- Importance sampling from a mixture of normals: twist.h

// One normal z adds slope z to the linear part, and z (cross + curve z) to the square part.
template <typename Real>
struct TwistTerm {
    Real slope, cross, curve;
};

// It adds (offset + less z) (offset + more z) to the squared distance from a component, less z^2.
template <typename Real>
struct TwistDistance {
    Real offset, less, more;
};

template <typename Real>
struct TwistPlan {
    int dimension, components;
    int rank;  // the normals of the quadratic; the next one gives Student's multiplier
    double constant, linear_start, square_start, unit;  // money of any size
    const double* log_heights;                          // by component; a weight may be e^-600
    const TwistTerm<Real>* terms;
    const TwistDistance<Real>* distances;  // [coordinate][component]
    const Real* student;
    int first_step;       // a power of two, or 0 for no strata
    const double* edges;  // 2 first_step - 1 of them, ascending, and padded with infinities
};

// ---- The particles of splitting: climb.h

// proposal = kept * (the point of the pool that is the trial's parent) + step * normals
template <typename Real>
struct ClimbPlan {
    int dimension;
    int64_t first_trial, pool_size;
    const int64_t* parents;  // by trial, from the first
    const double* pool;      // [coordinate][point], as the last step wrote it
    Real kept, step;
};

// ---- Sweeps over arrays, always in double. Each has an entry for every item: sweep.h

// Entries of eight bytes, whatever their type.
struct TakenColumn {
    const int64_t* source;
    int64_t* out;
};

struct Take {
    const int64_t* which;  // or null for each in turn
    const TakenColumn* columns;
    int column_count;
};

// out[which[i]] = source[i]
struct Scatter {
    double* out;
    const int64_t* which;
    const double* source;
};

// out = first + (constant + factor * second), where `first` may be null
struct Blend {
    double* out;
    const double *first, *second;
    double factor, constant;
};

// out[i] = start + i / repeats
struct Numbers {
    int64_t* out;
    int64_t start, repeats;
};

// ---- Sweeps over the scenarios of a position: scenarios.h

struct RowTerm {
    int64_t start;  // of a row of the moves
    double slope, curvature;
};

struct Combine {
    double* out;
    const double* moves;
    const RowTerm* terms;
    int term_count;
    double largest_move;
    double level;  // unless it is zero, the sum is a log return on this
};

struct InBox {
    const double* points;  // [axis][point]
    int64_t count;
    int axes;
    const double *low, *high;
};

// ---- Sweeps over weighted draws: weighted.h

struct KeyBins {
    const double *losses, *weights;
    uint64_t low, high;
    int shift;
};

struct WeightsBetween {
    const double *losses, *weights;
    double low, high, unit;
};

struct StratumSums {
    const double *strata, *weights;
};

struct TailSums {
    const double *losses, *weights;
    const double* strata;       // or null for one
    const int64_t* replicates;  // or null, for sums by stratum
    const double* means;        // [stratum][2]
    double threshold;
};

struct Screen {
    const double *strata, *chances;  // the second is by stratum
    int64_t untwisted;
    int replicate_bits;
};

struct Reweigh {
    double* out;
    const double *weights, *strata, *chances;  // the last is by stratum
    double untwisted;
};

// ---- Sweeps over the particles of splitting: particles.h

struct Particles {
    int64_t* columns;
    double *losses, *gaps, *lengths;  // `gaps` may be null
};

struct Level {
    double loss, length;
};

struct Cull {
    Particles particles;
    Level level;
    const int64_t* populations;
    const double* weights;  // by population; or null, for the survivors
};

// A population's parents are `count` of the survivors, from `start` on.
struct Brood {
    int64_t start, count;
    double offset;
};

struct Parents {
    int64_t* out;
    const int64_t *survivors, *populations;
    const Brood* broods;
    int64_t size;  // of a population
};

struct Accept {
    Particles particles, proposals;
    Level level;
};

// ---- Stochastic volatility: volatility.h

enum Scheme { HESTON_QE, HESTON_EULER, OU_EULER, OU_ABSOLUTE };

template <typename Real>
struct VolatilityPlan {
    Scheme scheme;
    int steps;
    Real sign, v0, theta;
    Real uncorrelated_dt;                             // (1 - rho^2) dt
    Real root_dt, kappa_dt, sigma, rho, half_rho_dt;  // for Euler's steps
    // For Andersen's: the share of the way to theta, the variance slope * v + floor, and his A.
    Real share, slope, floor, tilt;
};

// ---- The peak of a machine's arithmetic: peak.h

inline constexpr int PEAK_CHAINS = 12;  // enough side by side to hide the latency of each
inline constexpr int PEAK_LENGTH = 32;

template <typename Real>
struct PeakPlan {
    int passes;
    Real factor;
};

}  // namespace hpvar
