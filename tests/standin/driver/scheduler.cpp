// Runs a grid one block at a time, with a fibre for each thread.
//
// A warp runs until all its lanes are at a barrier or have returned, and only then does the next
// one start. So warps drift as far apart as a device allows, and a missing barrier shows.
#include <algorithm>
#include <numeric>
#include <random>
#include <utility>

#include "fibre.h"
#include "launch.h"

namespace standin {

Position position;

namespace {

struct Thread {
    Fibre fibre;
    uint3 index;
    int line;       // of the barrier that it waits at, or RETURNED
    uint32_t mask;  // of the shuffle that it waits in
};

constexpr int RETURNED = -1;

// The driver's lock allows one launch at a time.
const Launch* launch;
std::mt19937_64 generator;
Fibre host;

struct {
    Thread threads[MAX_THREADS];
    int thread_count, warp_count;
    int warp_order[MAX_THREADS / WARP], lane_order[WARP];
    int turn;                 // the running warp's place in warp_order
    unsigned votes, outcome;  // at the barrier ahead, and at the one behind
} block;

struct {
    Thread* threads;
    uint32_t lanes;    // that exist
    uint32_t ready;    // to run in this pass
    uint32_t waiting;  // in a shuffle
    int turn;          // the next place in lane_order
    uint64_t offered[WARP], exchanged[WARP];
} warp;

uint3 unravel(uint64_t flat, uint3 size) {
    return {unsigned(flat % size.x), unsigned(flat / size.x % size.y),
            unsigned(flat / size.x / size.y)};
}

void arrange(int* order, int count) {
    std::iota(order, order + count, 0);
    if (launch->order == Order::REVERSE) std::reverse(order, order + count);
    if (launch->order == Order::SHUFFLE) std::shuffle(order, order + count, generator);
}

void begin_warp() {
    const int first = block.warp_order[block.turn] * WARP;
    warp.threads = block.threads + first;
    warp.lanes = warp.ready = ~0u >> (WARP - std::min(WARP, block.thread_count - first));
    warp.waiting = warp.turn = 0;
}

// Starts the stretch of a block up to its next barrier.
void begin_phase() {
    arrange(block.warp_order, block.warp_count);
    arrange(block.lane_order, WARP);
    block.turn = 0;
    block.outcome = std::exchange(block.votes, 0);
    begin_warp();
}

// The waiting lanes that have the same mask as this one.
uint32_t companions(const Thread& thread) {
    uint32_t found = 0;
    for (uint32_t rest = thread.mask & warp.waiting; rest; rest &= rest - 1) {
        const Thread& other = warp.threads[__builtin_ctz(rest)];
        if (other.mask == thread.mask) found |= rest & -rest;
    }
    return found;
}

// Completes each shuffle that all its lanes have reached.
void release_lanes() {
    warp.ready = warp.turn = 0;
    for (uint32_t rest = warp.waiting; rest;) {
        const Thread& thread = warp.threads[__builtin_ctz(rest)];
        const uint32_t arrived = companions(thread);
        if (arrived == thread.mask) warp.ready |= arrived;
        rest &= ~arrived;
    }
    if (!warp.ready) {
        const Thread& thread = warp.threads[__builtin_ctz(warp.waiting)];
        position.thread = thread.index;
        abandon(CUDA_ERROR_LAUNCH_FAILED, "lanes %08x never reach a shuffle with mask %08x",
                thread.mask & ~companions(thread), thread.mask);
    }
    warp.waiting &= ~warp.ready;
    std::copy_n(warp.offered, WARP, warp.exchanged);
}

// The line at which the whole block has stopped, or RETURNED.
int common_line() {
    int line = RETURNED;
    for (int i = 0; i < block.thread_count; ++i) line = std::max(line, block.threads[i].line);
    for (int i = 0; i < block.thread_count; ++i) {
        if (block.threads[i].line == line) continue;
        position.thread = block.threads[i].index;
        abandon(CUDA_ERROR_LAUNCH_FAILED, "it never reaches the barrier on line %d of the PTX",
                line);
    }
    return line;
}

// Chooses the thread to run next, or returns null when the block is done.
Thread* next_thread() {
    while (true) {
        while (warp.turn < WARP) {
            const int lane = block.lane_order[warp.turn++];
            if (!(warp.ready >> lane & 1)) continue;
            position.lane = lane;
            position.thread = warp.threads[lane].index;
            return &warp.threads[lane];
        }
        if (warp.waiting) {
            release_lanes();
        } else if (++block.turn < block.warp_count) {
            begin_warp();
        } else if (common_line() != RETURNED) {
            begin_phase();
        } else {
            return nullptr;
        }
    }
}

Thread& running() { return warp.threads[position.lane]; }

void yield() {
    Thread& self = running();
    const Thread* next = next_thread();
    if (next != &self) switch_fibre(&self.fibre, next ? next->fibre : host);
}

void thread_main() {
    launch->function.kernel->run(launch->arguments);
    running().line = RETURNED;
    yield();
}

void run_block(uint64_t number) {
    position.block = unravel(number, launch->grid);
    for (Region& region : launch->shared) region.poison();
    for (int i = 0; i < block.thread_count; ++i)
        block.threads[i].fibre = start_fibre(i, thread_main);
    begin_phase();
    switch_fibre(&host, next_thread()->fibre);
}

}  // namespace

void run_grid(const Launch& wanted) {
    launch = &wanted;
    generator.seed(launch->seed);
    position = {{}, {}, launch->block, launch->grid, 0, launch->dynamic_shared};
    block.thread_count = volume(launch->block);
    block.warp_count = (block.thread_count + WARP - 1) / WARP;
    for (int i = 0; i < block.thread_count; ++i) block.threads[i].index = unravel(i, launch->block);

    // Any step that is coprime to the number of blocks visits each of them once.
    const uint64_t count = volume(launch->grid);
    uint64_t number = 0, step = 1;
    if (launch->order == Order::REVERSE) number = step = count - 1;
    if (launch->order == Order::SHUFFLE) {
        number = generator() % count;
        do step = generator() % count;
        while (std::gcd(step, count) != 1);
    }
    for (uint64_t done = 0; done < count; ++done, number = (number + step) % count) {
        run_block(number);
    }
}

unsigned barrier(int line, bool vote) {
    running().line = line;
    block.votes += vote;
    yield();
    return block.outcome;
}

Exchange exchange(uint32_t mask, uint64_t value) {
    if (!(mask >> position.lane & 1)) {
        abandon(CUDA_ERROR_LAUNCH_FAILED, "its lane is not in the mask %08x", mask);
    }
    Thread& self = running();
    self.mask = mask & warp.lanes;
    warp.offered[position.lane] = value;
    warp.waiting |= 1u << position.lane;
    yield();
    return {self.mask, warp.exchanged};
}

}  // namespace standin
