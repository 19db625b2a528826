// Running summaries of curves. One thread takes all of a group's curves at a point, in order, so that
// sums match the CPU's. The groups are dealt out to at most GROUP_TEAMS teams of threads.

__device__ inline u32 teams_for(i64 groups) { return groups < GROUP_TEAMS ? groups : GROUP_TEAMS; }

// Calls take(row, group) for each row that falls to a team, in order.
template <typename Take>
__device__ inline void for_rows_of(u32 team, u32 teams, const Array<const i32>& groups, Take take) {
    for (i64 row = 0; row < groups.shape[0]; ++row) {
        const u32 group = groups(row);
        if (group % teams != team) continue;
        take(row, group);
    }
}

extern "C" __global__ void add_up(Array<f64> totals, Array<const f64> rows, Array<const i32> groups) {
    const u32 teams = teams_for(totals.shape[0]);
    GRID_ITEMS(item, teams * totals.shape[1]) {
        const i64 point = item % totals.shape[1];
        for_rows_of(item / totals.shape[1], teams, groups, [&](i64 row, u32 group) {
            totals(group, point) += rows(row, point);
        });
    }
}

extern "C" __global__ void accumulate(Array<f64> sums, Array<f64> squares, Array<const f64> origin,
                                      Array<const f64> curves, Array<const i32> groups, Array<const f64> weights) {
    const u32 teams = teams_for(sums.shape[0]);
    GRID_ITEMS(item, teams * sums.shape[1]) {
        const i64 point = item % sums.shape[1];
        for_rows_of(item / sums.shape[1], teams, groups, [&](i64 row, u32 group) {
            const f64 value = curves(row, point) - origin(group, point);
            sums(group, point) += weights(row) * value;
            squares(group, point) += weights(row) * value * value;
        });
    }
}

// Replace the least element of a min-heap.
__device__ inline void sift(f64* heap, i32* owners, int size, f64 value, i32 owner) {
    int at = 0;
    for (int child = 1; child < size; at = child, child = 2 * at + 1) {
        if (child + 1 < size && heap[child + 1] < heap[child]) ++child;
        if (heap[child] >= value) break;
        heap[at] = heap[child], owners[at] = owners[child];
    }
    heap[at] = value, owners[at] = owner;
}

extern "C" __global__ void keep_extremes(Array<const f64> curves, Array<f64> tails, Array<i32> owners,
                                         Array<const i32> groups, Array<const i32> places) {
    const u32 teams = teams_for(tails.shape[0]);
    GRID_ITEMS(item, teams * 2 * tails.shape[2]) {
        const i64 team = item / tails.shape[2] / 2, side = item / tails.shape[2] % 2, point = item % tails.shape[2];
        for_rows_of(team, teams, groups, [&](i64 row, u32 group) {
            f64* heap = &tails(group, side, point);
            for (int at = 0; places(row) == 0 && at < tails.shape[3]; ++at) heap[at] = -1.7976931348623157e308;
            const f64 value = side ? curves(row, point) : -curves(row, point);
            if (value > heap[0]) sift(heap, &owners(group, side, point), tails.shape[3], value, places(row));
        });
    }
}

extern "C" __global__ void deviate(Array<f64> deviations, Array<const f64> tails, Array<const i32> owners,
                                   Array<const f64> centre, Array<const f64> scale) {
    GRID_ITEMS(item, tails.shape[0] * 2 * tails.shape[2]) {
        const i64 group = item / tails.shape[2] / 2, side = item / tails.shape[2] % 2, point = item % tails.shape[2];
        const f64 middle = side ? centre(group, point) : -centre(group, point);
        for (int at = 0; scale(group, point) > 0.0 && at < tails.shape[3]; ++at) {
            const f64 deviation = (tails(group, side, point, at) - middle) / scale(group, point);
            // Positive doubles order as their bits do.
            u64* best = reinterpret_cast<u64*>(&deviations(group, owners(group, side, point, at)));
            if (deviation > 0.0) atomicMax(best, (u64)__double_as_longlong(deviation));
        }
    }
}

extern "C" __global__ void quantiles(Array<f64> bands, Array<f64> tails, Array<i32> owners, Array<const f64> ranks) {
    GRID_ITEMS(item, bands.shape[0] * 2 * bands.shape[2]) {
        const f64 rank = ranks(item / bands.shape[2] / 2);
        const int whole = (int)rank;
        f64 *heap = tails.data + item * tails.shape[3], inner = heap[0];
        for (int size = tails.shape[3] - 1; size > whole; --size) {
            inner = heap[0];
            sift(heap, owners.data + item * tails.shape[3], size, heap[size], 0);
        }
        const f64 value = rank > whole ? heap[0] + (rank - whole) * (inner - heap[0]) : heap[0];
        bands.data[item] = item / bands.shape[2] % 2 ? value : -value;
    }
}
