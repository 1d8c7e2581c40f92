// A frame's planes in memory. A thread reads and writes runs of samples along a row.

constexpr int TILE_RUN = 4;

// Interleaved chroma leaves the third plane unused. With `is_aligned`, every row starts on a whole run.
struct Picture {
    char* planes[3];
    int pitches_bytes[3];
    int width, height, padding_bits, is_aligned;
};

// Samples that move in one access.
template <class Sample, int COUNT> struct alignas(COUNT * sizeof(Sample)) Run { Sample at[COUNT]; };

template <class Sample> __device__ __forceinline__ Sample* row_of(const Picture& picture, int plane, int y) {
    return reinterpret_cast<Sample*>(picture.planes[plane] + size_t(unsigned(y)) * unsigned(picture.pitches_bytes[plane]));
}
