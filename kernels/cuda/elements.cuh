// How the solvers' kernels share a plane out among their threads, and sum over it.

constexpr int SUM_THREADS = 256;  // In every block.

// The element of a plane that a thread works on.
struct Element {
    int row, column, i, height, width, size;
};

// Calls the work for each element of a plane, with however many blocks there are.
template <class Work> __device__ inline void each(int height, int width, Work work) {
#pragma unroll 1
    for (int i = blockIdx.x * SUM_THREADS + threadIdx.x; i < height * width; i += gridDim.x * SUM_THREADS) {
        work(Element{i / width, i % width, i, height, width, height * width});
    }
}

// Calls the work for each pixel of a square window, which is cut off at the frame's edge, and counts them.
template <class Work> __device__ inline int across_window(Element at, int radius, Work work) {
    const int top = max(at.row - radius, 0), bottom = min(at.row + radius + 1, at.height);
    const int left = max(at.column - radius, 0), right = min(at.column + radius + 1, at.width);
    for (int row = top; row < bottom; ++row) {
        for (int far = row * at.width + left; far < row * at.width + right; ++far) work(far);
    }
    return (bottom - top) * (right - left);
}

// The first thread gets the result. It is a tree, with no atomics, so that every run rounds alike.
static __device__ double block_sum(double own) {
    __shared__ double sums[SUM_THREADS];
    sums[threadIdx.x] = own;
    __syncthreads();
    for (unsigned active = SUM_THREADS / 2; active; active /= 2) {
        if (threadIdx.x < active) sums[threadIdx.x] = own += sums[threadIdx.x + active];
        __syncthreads();
    }
    return own;
}
