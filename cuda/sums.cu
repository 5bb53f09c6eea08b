// Sums whose order is fixed, whichever blocks made their parts.
#include "block.cuh"

using namespace hpvar;

// Sets each row of `out` to the sum of some rows of `parts`. Both have `count` columns.
HPVAR_KERNEL add_parts(RowSums sums, const double* parts, int64_t count, double* out,
                       int64_t stride) {
    HPVAR_EACH(i, sums.count * count) {
        const int64_t row = i / count, column = i % count;
        double sum = 0;
        for (int k = sums.starts[row]; k < sums.starts[row + 1]; ++k)
            sum += parts[sums.members[k] * count + column];
        out[row * stride + column] = sum;
    }
}

// Sums each column of a table, a column to a block.
HPVAR_KERNEL add_rows(const double* table, int64_t rows, int64_t columns, double* out) {
    for (int64_t column = blockIdx.x; column < columns; column += gridDim.x) {
        double sum = 0;
        for (int64_t row = threadIdx.x; row < rows; row += THREADS)
            sum += table[row * columns + column];
        sum = block_sum(sum);
        if (threadIdx.x == 0) out[column] = sum;
    }
}
