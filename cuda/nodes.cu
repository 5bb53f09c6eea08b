// Runs include/hpvar/nodes.h on a group of nodes, a node to a thread.
//
// A block takes a tile of nodes through one slice of their inner paths, and with early exercise
// through one date. So all that lasts lies in the tile's own rows, and any block may come next. The
// slices' sums are added in order.
#include "hpvar/nodes.h"
#include "path_tile.cuh"

using namespace hpvar;

// One node's column of its tile's rows. _layout in hpvar/_compute/backends/cuda/nested.py counts
// them.
template <typename Real>
struct NodeColumn {
    Real *starts, *mark, *rule, *sums, *motions;

    HPVAR_METHOD NodeColumn(const NodeGroup<Real>& group, const PathPlan<Real>& plan, int node)
        : starts(group.scratch + node / THREADS * group.rows * THREADS + node % THREADS),
          mark(starts + (plan.assets + 1) * THREADS),
          rule(mark + THREADS),
          sums(rule + NODE_TERMS * THREADS),
          motions(sums + int64_t(group.slices) * group.sums_in_slice * THREADS) {}

    HPVAR_METHOD Real& sum(const NodeGroup<Real>& group, int slice, int k) const {
        return sums[(int64_t(slice) * group.sums_in_slice + k) * THREADS];
    }
};

// Within each run the living nodes take the first places. This returns how many of them there are.
template <typename Real>
HPVAR_INLINE int find_places(const NodeGroup<Real>& group, const OuterNodes& outer, int run) {
    constexpr int EACH = NODE_RUN / THREADS;
    __shared__ int living[THREADS];
    const int first = run * NODE_RUN + threadIdx.x * EACH;
    const auto lives = [&](int node) {
        return node < group.count && (!outer.alive || outer.alive[group.first + node] != 0);
    };
    int own = 0, before = 0, all = 0;
    for (int k = 0; k < EACH; ++k) own += lives(first + k);
    __syncthreads();
    living[threadIdx.x] = own;
    __syncthreads();
    for (int t = 0; t < THREADS; ++t) {
        if (t == int(threadIdx.x)) before = all;
        all += living[t];
    }
    for (int k = 0; k < EACH; ++k)
        group.places[first + k] = lives(first + k) ? run * NODE_RUN + before++ : -1;
    __syncthreads();
    return all;
}

// Takes the nodes from the rows of the outer paths, a run to a block. The scratch starts as zeros.
template <typename Real>
HPVAR_INLINE void start_nodes(const NodePlan<Real>& job, const NodeGroup<Real>& group,
                              const OuterNodes& outer) {
    const PathPlan<Real>& plan = job.paths;
    for (int run = blockIdx.x; run * NODE_RUN < group.count; run += gridDim.x) {
        const int living = find_places(group, outer, run);
        if (threadIdx.x == 0) group.wanted[run] = living;
        for (int node = run * NODE_RUN + threadIdx.x; node < (run + 1) * NODE_RUN;
             node += THREADS) {
            if (group.places[node] < 0) continue;
            const NodeColumn<Real> own(group, plan, group.places[node]);
            const int64_t path = group.first + node;
            double mean = 0;
            for (int a = 0; a < plan.assets; ++a) {
                const double x = outer.logs[outer.assets[a] * outer.stride + path];
                own.starts[a * THREADS] = x, mean += plan.exponents ? plan.exponents[a] * x : 0;
            }
            own.starts[plan.assets * THREADS] = mean;
            *own.mark = outer.marks ? outer.marks[path] : 0;
            if (plan.payoff != EXERCISE) continue;
            OneTrial tile;
            PathMemory<Real, THREADS> memory(nullptr, nullptr);
            const auto rows = memory.rows(own.motions, own.starts);
            observe(tile, rows, plan, scenario_at(job.today, 0, plan.assets), 0, Real(0));
            *own.mark = larger(plan.sign * (*rows.basket() - plan.strike), Real(0));
        }
    }
}

// Calls f(column, first node, slice, its first path, the stop of those) for this block's share of
// the pairs of a tile and a slice.
template <typename Real, typename F>
HPVAR_INLINE void each_slice(const NodePlan<Real>& job, const NodeGroup<Real>& group, int first,
                             int stop, F f) {
    for (int work = first + blockIdx.x; work < stop; work += gridDim.x) {
        const int node = work / group.slices * THREADS, slice = work % group.slices;
        if (group.wanted[node / NODE_RUN] <= node % NODE_RUN) continue;
        const int from = slice * group.slice_length;
        f(NodeColumn<Real>(group, job.paths, node + threadIdx.x), group.first + node, slice, from,
          smaller(from + group.slice_length, job.path_count));
    }
}

template <typename Real>
HPVAR_INLINE void follow_nodes(const Stream& stream, const NodePlan<Real>& job,
                               const NodeGroup<Real>& group, int first, int stop) {
    __shared__ SobolParts parts;
    each_slice(job, group, first, stop, [&](auto own, int64_t node, int slice, int from, int to) {
        PathMemory<Real, THREADS> memory(nullptr, nullptr);
        const auto rows =
            memory.rows(own.motions + int64_t(slice) * job.paths.factors * THREADS, own.starts);
        const Real mark = *own.mark;
        Real sum = 0;
        for (int m = job.first_path + from; m < job.first_path + to; ++m) {
            PathTile<Real> tile(stream, parts, replicate_origin(job, node, m), THREADS);
            follow(tile, rows, job, &mark);
            sum += *rows.cash();
        }
        own.sum(group, slice, 0) = sum;
    });
}

// Takes the paths back to a date, or to the node itself if that is -1.
template <typename Real>
HPVAR_INLINE void step_nodes(const Stream& stream, const NodePlan<Real>& job,
                             const NodeGroup<Real>& group, int date, int first, int stop) {
    __shared__ SobolParts parts;
    each_slice(job, group, first, stop, [&](auto own, int64_t node, int slice, int from, int to) {
        PathMemory<Real, THREADS> memory(nullptr, nullptr);
        const auto rows = memory.rows(own.motions, own.starts);
        PathTile<Real> tile(stream, parts, replicate_origin(job, node, larger(date, 0)), THREADS,
                            (job.first_path + from) * job.paths.factors);
        Real rule[NODE_TERMS], sums[NODE_SUMS] = {};
        const Real centre = *own.mark;
        HPVAR_UNROLL
        for (int k = 0; k < NODE_TERMS; ++k) rule[k] = own.rule[k * THREADS];
        if (date < 0)
            add_exercised(tile, rows, job, rule, &centre, from, to, sums);
        else
            step_paths_back(tile, rows, job, date, rule, &centre, from, to, sums);
        HPVAR_UNROLL
        for (int k = 0; k < NODE_SUMS; ++k) own.sum(group, slice, k) = sums[k];
    });
}

template <typename Real>
HPVAR_INLINE void fit_nodes(const NodePlan<Real>& job, const NodeGroup<Real>& group) {
    HPVAR_EACH(node, group.count) {
        if (group.wanted[node / NODE_RUN] <= node % NODE_RUN) continue;
        const NodeColumn<Real> own(group, job.paths, node);
        Real rule[NODE_TERMS], sums[NODE_SUMS] = {};
        for (int slice = 0; slice < group.slices; ++slice) {
            HPVAR_UNROLL
            for (int k = 0; k < NODE_SUMS; ++k) sums[k] += own.sum(group, slice, k);
        }
        fit_rules<Real, 1, 1, Unrolled<NODE_TERMS>>(sums, rule, job.solver);
        HPVAR_UNROLL
        for (int k = 0; k < NODE_TERMS; ++k) own.rule[k * THREADS] = rule[k];
    }
}

template <typename Real>
HPVAR_INLINE void add_nodes(const NodePlan<Real>& job, const NodeGroup<Real>& group, double weight,
                            double* into) {
    HPVAR_EACH(node, group.count) {
        if (group.places[node] < 0) continue;
        const NodeColumn<Real> own(group, job.paths, group.places[node]);
        double total = 0;
        for (int slice = 0; slice < group.slices; ++slice) total += own.sum(group, slice, 0);
        // A fused multiply-add would keep a hedge from cancelling.
        into[group.first + node] += __dmul_rn(weight, total);
    }
}

#define HPVAR_NODE_KERNELS(Real, name)                                                             \
    HPVAR_KERNEL start_nodes_##name(NodePlan<Real> job, NodeGroup<Real> group, OuterNodes outer) { \
        start_nodes(job, group, outer);                                                            \
    }                                                                                              \
    HPVAR_KERNEL follow_nodes_##name(NodePlan<Real> job, NodeGroup<Real> group, Stream stream,     \
                                     int64_t first, int64_t stop) {                                \
        follow_nodes(stream, job, group, first, stop);                                             \
    }                                                                                              \
    HPVAR_KERNEL step_nodes_##name(NodePlan<Real> job, NodeGroup<Real> group, Stream stream,       \
                                   int64_t date, int64_t first, int64_t stop) {                    \
        step_nodes(stream, job, group, date, first, stop);                                         \
    }                                                                                              \
    HPVAR_KERNEL fit_nodes_##name(NodePlan<Real> job, NodeGroup<Real> group) {                     \
        fit_nodes(job, group);                                                                     \
    }                                                                                              \
    HPVAR_KERNEL add_nodes_##name(NodePlan<Real> job, NodeGroup<Real> group, double weight,        \
                                  double* into) {                                                  \
        add_nodes(job, group, weight, into);                                                       \
    }

HPVAR_NODE_KERNELS(float, float32)
HPVAR_NODE_KERNELS(double, float64)
