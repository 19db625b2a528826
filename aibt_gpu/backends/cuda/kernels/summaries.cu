// These kernels keep running summaries. One thread takes a group's curves at a point in order, so that sums match
// the CPU's. Heaps are stored as [group, side, kept, point], so that adjacent threads read adjacent values.

extern "C" __global__ void accumulate(Array<f64> sums, Array<f64> squares, Array<const f64> origin,
                                      Array<const f64> curves, Array<const i32> groups, Array<const f64> repeats) {
    for_groups(groups, sums.shape[1], [&](i64 group, i64 point, int first, int stop) {
        f64 sum = sums(group, point), square = squares(group, point);
        for (int row = first; row < stop; ++row) {
            const f64 value = curves(row, point) - origin(group, point);
            sum += repeats(row) * value, square += repeats(row) * value * value;
        }
        sums(group, point) = sum, squares(group, point) = square;
    });
}

extern "C" __global__ void describe(Array<f64> means, Array<f64> sds, Array<const f64> sums, Array<const f64> squares,
                                    Array<const f64> origin, i64 total) {
    GRID_ITEMS(at, means.shape[0] * means.shape[1]) {
        const f64 sum = sums.data[at], scatter = fmax(squares.data[at] - sum * sum / total, 0.0);
        means.data[at] = origin.data[at] + sum / total;
        sds.data[at] = sqrt(scatter / (total > 1 ? total - 1 : 1));
    }
}

// This is the min-heap of one side of one point. `tier` is twice the group, plus the side.
struct Heap {
    f64* values;
    i32* owners;
    i64 points;

    __device__ Heap(const Array<f64>& tails, const Array<i32>& names, i64 tier, i64 point) : points(tails.shape[2]) {
        values = tails.data + tier * tails.shape[3] * points + point, owners = names.data + (values - tails.data);
    }

    __device__ f64& operator[](int at) const { return values[at * points]; }

    // Replace the least element.
    __device__ void sift(int size, f64 value, i32 owner) const {
        int at = 0;
        for (int child = 1; child < size; at = child, child = 2 * at + 1) {
            if (child + 1 < size && (*this)[child + 1] < (*this)[child]) ++child;
            if ((*this)[child] >= value) break;
            (*this)[at] = (*this)[child], owners[at * points] = owners[child * points];
        }
        (*this)[at] = value, owners[at * points] = owner;
    }
};

extern "C" __global__ void keep_extremes(Array<const f64> curves, Array<f64> tails, Array<i32> owners,
                                         Array<const i32> groups, Array<const i32> numbers) {
    for_groups(groups, 2 * tails.shape[2], [&](i64 group, i64 item, int first, int stop) {
        const i64 side = item / tails.shape[2], point = item % tails.shape[2];
        const Heap heap(tails, owners, 2 * group + side, point);
        for (int row = first; row < stop; ++row) {
            for (int at = 0; numbers(row) == 0 && at < tails.shape[3]; ++at) heap[at] = -LARGEST;
            const f64 value = side ? curves(row, point) : -curves(row, point);
            if (value > heap[0]) heap.sift(tails.shape[3], value, numbers(row));
        }
    });
}

extern "C" __global__ void deviate(Array<f64> deviations, Array<f64> tails, Array<i32> owners, Array<const f64> centre,
                                   Array<const f64> scale) {
    GRID_ITEMS(item, tails.shape[0] * 2 * tails.shape[2]) {
        const i64 tier = item / tails.shape[2], group = tier / 2, point = item % tails.shape[2];
        const f64 middle = tier % 2 ? centre(group, point) : -centre(group, point);
        const Heap heap(tails, owners, tier, point);
        for (int at = 0; scale(group, point) > 0.0 && at < tails.shape[3]; ++at) {
            raise_to(&deviations(group, heap.owners[at * heap.points]), (heap[at] - middle) / scale(group, point));
        }
    }
}

extern "C" __global__ void quantiles(Array<f64> bands, Array<f64> tails, Array<i32> owners, Array<const f64> ranks) {
    GRID_ITEMS(item, bands.shape[0] * 2 * bands.shape[2]) {
        const i64 tier = item / bands.shape[2];
        const Heap heap(tails, owners, tier, item % bands.shape[2]);
        const f64 rank = ranks(tier / 2);
        const int whole = (int)rank;
        f64 inner = heap[0];
        for (int size = tails.shape[3] - 1; size > whole; --size) {
            inner = heap[0];
            heap.sift(size, heap[size], 0);
        }
        const f64 value = rank > whole ? heap[0] + (rank - whole) * (inner - heap[0]) : heap[0];
        bands.data[item] = tier % 2 ? value : -value;
    }
}
