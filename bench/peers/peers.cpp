// Hand-written peers of mcfilter's studies, in float64 on one thread. compare_cpp.py builds and runs them:
//     g++ -std=c++20 -O3 -march=native -fno-math-errno -DNDEBUG -I/usr/include/eigen3 '-DPEER=lorenz_ekf<16>' peers.cpp
//     ./a.out COUNT FILE
// COUNT is of realizations, or of a recording's rows. It prints the processor time, and writes the results to FILE.
#include <Eigen/Dense>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <immintrin.h>
#include <numbers>
#include <random>
#include <vector>

using Lanes = double __attribute__((vector_size(32)));
using Words = uint64_t __attribute__((vector_size(32)));
template <int R, int C = 1> using Matrix = Eigen::Matrix<double, R, C>;
constexpr double PI = std::numbers::pi, ROUNDER = 0x1.8p52;  // adding ROUNDER leaves the nearest integer in the low bits
constexpr int STEPS = 500;
static std::vector<double> results;
static clock_t began;

template <int N, class Body> [[gnu::always_inline]] inline void unrolled(Body body) {
    [&]<int... I>(std::integer_sequence<int, I...>) { (body(std::integral_constant<int, I>()), ...); }(std::make_integer_sequence<int, N>());
}

// ---- Random numbers: xoshiro256++ in four lanes, and a ziggurat whose common path is vector code.
class Random {
    static constexpr int LAYERS = 1024, STOCK = 1024;
    static constexpr double TAIL = 4.038849846109504;  // the edge at which this many layers of equal area close
    Words state[4];
    double edge[LAYERS + 1], height[LAYERS + 1], stock[STOCK];
    int used = STOCK;

    static Words next(Words (&s)[4]) {
        Words sum = s[0] + s[3], drawn = (sum << 23 | sum >> 41) + s[0], second = s[2] ^ s[0], third = s[3] ^ s[1];
        s[2] = second ^ s[1] << 17, s[1] ^= second, s[0] ^= third, s[3] = third << 45 | third >> 19;
        return drawn;
    }
    static Lanes one_to_two(Words bits) { return Lanes(bits >> 12 | 0x3ffull << 52); }
    [[gnu::noinline]] double settled(double x, int layer) {
        for (; std::abs(x) >= edge[layer + 1]; layer = next(state)[0] % LAYERS, x = (2 * uniform() - 1) * edge[layer]) {
            while (layer == 0)
                if (double past = -std::log(1 - uniform()) / TAIL; past * past < -2 * std::log(1 - uniform()))
                    return std::copysign(TAIL + past, x);
            if (std::lerp(height[layer], height[layer + 1], uniform()) < std::exp(-x * x / 2)) break;
        }
        return x;
    }
    [[gnu::noinline]] void refill() {
        Words s[4] = {state[0], state[1], state[2], state[3]}, layers[STOCK / 4];
        for (int at = 0; at < STOCK / 4; at++) {
            Words bits = next(s);
            Lanes across = 2 * one_to_two(bits) - 3;
            layers[at] = bits % LAYERS, std::memcpy(stock + 4 * at, &across, sizeof across);
        }
        std::copy(s, s + 4, state), used = 0;
#pragma GCC unroll 4
        for (int at = 0; at < STOCK; at++) {
            uint64_t layer = layers[at / 4][at % 4];
            double x = stock[at] * edge[layer];
            stock[at] = __builtin_expect(std::abs(x) < edge[layer + 1], 1) ? x : settled(x, layer);
        }
    }

  public:
    Random() {
        std::mt19937_64 seeds(1);
        for (Words& word : state) word = Words{seeds(), seeds(), seeds(), seeds()};
        edge[1] = TAIL, height[1] = std::exp(-TAIL * TAIL / 2);
        double area = TAIL * height[1] + std::sqrt(PI / 2) * std::erfc(TAIL / std::sqrt(2.0));
        edge[0] = area / height[1], edge[LAYERS] = 0, height[LAYERS] = 1;
        for (int i = 2; i < LAYERS; i++) height[i] = height[i - 1] + area / edge[i - 1], edge[i] = std::sqrt(-2 * std::log(height[i]));
    }
    double uniform() { return one_to_two(next(state))[0] - 1; }
    template <class T = double> T normal() {  // a double, Lanes, or a small Matrix
        constexpr int count = sizeof(T) / sizeof(double);
        if (used + count > STOCK) refill();
        T drawn;
        std::memcpy(static_cast<void*>(&drawn), stock + used, sizeof drawn), used += count;
        return drawn;
    }
} static rng;

// ---- Elementary functions in lanes, to about an ulp or two.
template <size_t N> inline Lanes polynomial(Lanes x, const std::array<double, N>& terms) {
    Lanes square = x * x, parts[2] = {};  // even and odd powers, in two chains
    unrolled<N>([&](int k) { int at = N - 1 - k; parts[at % 2] = k < 2 ? terms[at] - Lanes{} : parts[at % 2] * square + terms[at]; });
    return parts[1] * x + parts[0];
}
template <size_t N> constexpr std::array<double, N> taylor(int first, int stride, double sign) {
    std::array<double, N> terms{1};  // sign^k / (first + k stride)!
    for (size_t k = 1; k < N; k++) {
        terms[k] = sign * terms[k - 1];
        for (int j = 0; j < stride; j++) terms[k] /= first + k * stride - j;
    }
    return terms;
}
inline Lanes magnitude(Lanes x) { return Lanes(Words(x) << 1 >> 1); }
inline double magnitude(double x) { return std::abs(x); }
inline Lanes root(Lanes x) { return _mm256_sqrt_pd(x); }
inline std::pair<Lanes, Lanes> sine_cosine(Lanes x) {
    constexpr auto ODD = taylor<8>(1, 2, -1);
    constexpr auto EVEN = taylor<9>(0, 2, -1);
    Lanes shifted = x * (2 / PI) + ROUNDER, quarters = shifted - ROUNDER, r = x - quarters * (PI / 2) - quarters * 6.123233995736766e-17;
    Lanes s = r * polynomial(r * r, ODD), c = polynomial(r * r, EVEN);
    Words quadrant = Words(shifted);
    auto is_odd = (quadrant & 1) == 1;
    return {Lanes(Words(is_odd ? c : s) ^ quadrant >> 1 << 63), Lanes(Words(is_odd ? s : c) ^ (quadrant + 1) >> 1 << 63)};
}
inline Lanes bearing(Lanes y, Lanes x) {
    constexpr std::array ATAN{1.0, -0.3333333333332844, 0.1999999999885511, -0.14285714180976467,  // Chebyshev's fit
        0.11111106180455946, -0.09090773074808414, 0.07689953496306857, -0.06640233930429408,
        0.056883492268090106, -0.04348052215716462, 0.021135373157693246};
    Lanes a = magnitude(x), b = magnitude(y), low = a < b ? a : b, high = a < b ? b : a;
    auto is_wide = low > high * (std::numbers::sqrt2 - 1);
    Lanes t = (is_wide ? low - high : low) / (is_wide ? low + high : high), angle = t * polynomial(t * t, ATAN);
    angle = is_wide ? angle + PI / 4 : angle, angle = a < b ? PI / 2 - angle : angle, angle = x < 0 ? PI - angle : angle;
    return y < 0 ? -angle : angle;
}
inline Lanes exponential(Lanes x) {  // for x from -700 to 700
    constexpr auto SERIES = taylor<13>(0, 1, 1);
    Lanes shifted = x * std::numbers::log2e + ROUNDER, twos = shifted - ROUNDER;
    return Lanes(Words(polynomial(x - twos * std::numbers::ln2 - twos * 2.3190468138462996e-17, SERIES)) + (Words(shifted) << 52));
}
template <class T> T wrapped(T angle) { return angle - 2 * PI * ((angle * (0.5 / PI) + ROUNDER) - ROUNDER); }

// ---- The five figures that mcfilter's `realizations` table holds for each state.
template <class T, int N> struct Errors {
    T absolute[N]{}, squared[N]{}, largest[N]{}, variance[N]{}, covered[N]{};
    void add(int i, T error, T reported) {
        T size = magnitude(error);
        absolute[i] += size, squared[i] += error * error, largest[i] = size > largest[i] ? size : largest[i];
        variance[i] += reported, covered[i] += error * error <= 3.8415 * reported ? T{} + 1 : T{};
    }
    void store() const {
        for (size_t lane = 0; lane < sizeof(T) / sizeof(double); lane++)
            for (int i = 0; i < N; i++)
                for (T figure : {absolute[i] / STEPS, squared[i] / STEPS, largest[i], variance[i] / STEPS, covered[i] / STEPS})
                    results.push_back((figure + Lanes{})[lane]);
    }
};

// ---- A coordinated turn, (x, vx, y, vy, turn), seen in range and bearing.
constexpr double TURN_START[5] = {3000, 3, 2000, 0, 0.02}, TURN_PRIOR[5] = {25, 0.01, 25, 0.01, 1e-6};
constexpr double PUSH = 0.02, STEER = 0.0005, RANGE = 5, BEARING = 0.002;  // standard deviations

void turn_lanes(auto count) {
    using State = std::array<Lanes, 5>;
    for (int done = 0; done < count; done += 4) {
        State x, m, P[5] = {};
        Errors<Lanes, 5> errors;
        for (int i = 0; i < 5; i++) x[i] = m[i] = TURN_START[i] + Lanes{}, P[i][i] += TURN_PRIOR[i];
        for (int step = 0; step < STEPS; step++) {
            const State noise = rng.normal<State>();
            auto turned = [](const State& v, Lanes s, Lanes c, Lanes a, Lanes b) {
                return State{v[0] + a * v[1] - b * v[3], c * v[1] - s * v[3], v[2] + b * v[1] + a * v[3], s * v[1] + c * v[3], v[4]};
            };
            const auto [true_s, true_c] = sine_cosine(x[4]);
            const auto [s, c] = sine_cosine(m[4]);
            const Lanes true_over = 1 / x[4], over = 1 / m[4], a = s * over, b = (1 - c) * over, da = (c - a) * over, db = (s - b) * over;
            x = turned(x, true_s, true_c, true_s * true_over, (1 - true_c) * true_over);
            x[1] += PUSH * noise[0], x[3] += PUSH * noise[1], x[4] += STEER * noise[2];
            const Lanes by_x = da * m[1] - db * m[3], by_y = db * m[1] + da * m[3];
            m = turned(m, s, c, a, b);
            auto tangent = [&, s = s, c = c](const State& v) {
                State w = turned(v, s, c, a, b);
                return State{w[0] + by_x * v[4], w[1] - m[3] * v[4], w[2] + by_y * v[4], w[3] + m[1] * v[4], v[4]};
            };
            State half[5], cross[2], gain[2];  // only P[i][j] with j >= i is ever read, so the rest is never computed
            auto row = [&](int i) { State r; unrolled<5>([&](int j) { r[j] = P[std::min(i, j)][std::max(i, j)]; }); return r; };
            unrolled<5>([&](int i) { half[i] = tangent(row(i)); });
            unrolled<5>([&](int i) { P[i] = tangent({half[0][i], half[1][i], half[2][i], half[3][i], half[4][i]}); });
            P[1][1] += PUSH * PUSH, P[3][3] += PUSH * PUSH, P[4][4] += STEER * STEER;

            const Lanes range = root(m[0] * m[0] + m[2] * m[2]), near = 1 / range, u = m[0] * near, v = m[2] * near, p = -v * near, q = u * near;
            const Lanes far_by = root(x[0] * x[0] + x[2] * x[2]) + RANGE * noise[3] - range;
            const Lanes left_by = wrapped(bearing(x[2], x[0]) + BEARING * noise[4] - bearing(m[2], m[0]));
            unrolled<5>([&](int i) { State r = row(i); cross[0][i] = u * r[0] + v * r[2], cross[1][i] = p * r[0] + q * r[2]; });
            const Lanes s00 = u * cross[0][0] + v * cross[0][2] + RANGE * RANGE, s01 = u * cross[1][0] + v * cross[1][2];
            const Lanes s11 = p * cross[1][0] + q * cross[1][2] + BEARING * BEARING, scale = 1 / (s00 * s11 - s01 * s01);
            unrolled<5>([&](int i) {
                gain[0][i] = cross[0][i] * (s11 * scale) - cross[1][i] * (s01 * scale);
                gain[1][i] = cross[1][i] * (s00 * scale) - cross[0][i] * (s01 * scale);
                m[i] = m[i] + gain[0][i] * far_by + gain[1][i] * left_by;
                unrolled<5>([&](int j) { if (j >= i) P[i][j] = P[i][j] - gain[0][i] * cross[0][j] - gain[1][i] * cross[1][j]; });
                errors.add(i, m[i] - x[i], P[i][i]);
            });
        }
        errors.store();
    }
}

void turn_eigen(auto count) {
    auto jacobian = [](const Matrix<5>& v) {  // its first four columns also move the state
        double s = std::sin(v[4]), c = std::cos(v[4]), a = s / v[4], b = (1 - c) / v[4], da = (c - a) / v[4], db = (s - b) / v[4];
        Matrix<5, 5> F;
        F << 1, a, 0, -b, da * v[1] - db * v[3], 0, c, 0, -s, -s * v[1] - c * v[3], 0, b, 1, a, db * v[1] + da * v[3],
            0, s, 0, c, c * v[1] - s * v[3], 0, 0, 0, 0, 1;
        return F;
    };
    auto seen = [](const Matrix<5>& v) { return Matrix<2>(std::sqrt(v[0] * v[0] + v[2] * v[2]), std::atan2(v[2], v[0])); };
    const Matrix<5> process(0, PUSH, 0, PUSH, STEER);
    const Matrix<2> sensor(RANGE, BEARING);
    while (count--) {
        Matrix<5> x(TURN_START), m = x;
        Matrix<5, 5> P = Matrix<5>(TURN_PRIOR).asDiagonal();
        Errors<double, 5> errors;
        for (int step = 0; step < STEPS; step++) {
            x.head<4>() = jacobian(x).template topLeftCorner<4, 4>() * x.head<4>();
            for (int i : {1, 3, 4}) x[i] += process[i] * rng.normal();
            const Matrix<5, 5> F = jacobian(m);
            m.head<4>() = F.topLeftCorner<4, 4>() * m.head<4>();
            P = F * P * F.transpose(), P.diagonal() += process.cwiseAbs2();
            Matrix<2> expected = seen(m), innovation = seen(x) + sensor.cwiseProduct(rng.normal<Matrix<2>>()) - expected;
            innovation[1] = wrapped(innovation[1]);
            const double near = 1 / expected[0], u = m[0] * near, v = m[2] * near;
            Matrix<2, 5> H;
            H << u, 0, v, 0, 0, -v * near, 0, u * near, 0, 0;
            const Matrix<5, 2> cross = P * H.transpose(), K = cross * (H * cross + Matrix<2, 2>(sensor.cwiseAbs2().asDiagonal())).inverse();
            m += K * innovation, P.noalias() -= K * cross.transpose();
            for (int i = 0; i < 5; i++) errors.add(i, m[i] - x[i], P(i, i));
        }
        errors.store();
    }
}

// ---- Lorenz-96 under RK4. A column belongs to a state, so each operation runs down whole columns.
constexpr double DT = 0.05, FORCING = 8, JOLT = 0.5;  // JOLT is the EKF studies' diffusion

template <int R, int N> struct RungeKutta {
    Matrix<R, N> inner[3], end;
    template <class Rate> [[gnu::flatten]] RungeKutta(const Matrix<R, N>& start, Rate rate) {
        auto each = [](auto body) { unrolled<N>([&](int i) { body(i, (i + 1) % N, (i + N - 1) % N, (i + N - 2) % N); }); };
        unrolled<3>([&](int k) {
            each([&](int i, auto... near) { inner[k].col(i) = start.col(i) + (k < 2 ? DT / 2 : DT) * rate(k, k ? inner[k - 1] : start, i, near...); });
        });
        each([&](int i, auto... near) {
            end.col(i) = (inner[0].col(i) + 2 * inner[1].col(i) + inner[2].col(i) - start.col(i)) * (1.0 / 3) + DT / 6 * rate(3, inner[2], i, near...);
        });
    }
};
template <int R, int N> RungeKutta<R, N> lorenz(const Matrix<R, N>& start) {
    return {start, [](int, auto& x, int i, int next, int last, int before) -> Matrix<R> {
                return ((x.col(next) - x.col(before)).cwiseProduct(x.col(last)) - x.col(i)).array() + FORCING; }};
}
template <int N> Matrix<1, N> lorenz_start() { return Matrix<1, N>::NullaryExpr([](int i) { return 2.0 + i * i % 7; }); }

template <int N> struct LorenzEkf {  // sees the even states, each with variance 1
    static constexpr int M = N / 2;
    Matrix<1, N> mean = lorenz_start<N>();
    Matrix<N, N> P = Matrix<N, N>::Identity();
    Matrix<M> surprises, spreads;

    static Matrix<M> simulate(Matrix<1, N>& x) {
        x = lorenz(x).end + JOLT * std::sqrt(DT) * rng.normal<Matrix<1, N>>();
        return Matrix<M>::NullaryExpr([&](int j) { return x[2 * j]; }) + rng.normal<Matrix<M>>();
    }
    [[gnu::flatten]] void step(const Matrix<M>& sample) {
        const auto path = lorenz(mean);
        auto rate = [&](int k, auto& v, int i, int next, int last, int before) -> Matrix<N> {
            const Matrix<1, N>& x = k ? path.inner[k - 1] : mean;
            return (v.col(next) - v.col(before)) * x[last] + (v.col(last) * (x[next] - x[before]) - v.col(i));
        };
        // P F^T through the four sparse Jacobians, twice over; F itself is never formed.
        for (int pass = 0; pass < 2; pass++) P = RungeKutta<N, N>(P, rate).end.transpose();
        mean = path.end, P.diagonal().array() += JOLT * JOLT * DT;
        // One sensor at a time, but P is written once, and only its lower triangle is computed.
        Matrix<N, M> cross, gain;
        unrolled<M>([&](auto j) {
            Matrix<N> column = P.col(2 * j);
            unrolled<j>([&](int k) { column -= cross.col(k) * gain(2 * j, k); });
            spreads[j] = column[2 * j] + 1, surprises[j] = sample[j] - mean[2 * j];
            cross.col(j) = column, gain.col(j) = column * (1 / spreads[j]), mean += gain.col(j).transpose() * surprises[j];
        });
        unrolled<N>([&](auto j) {
            constexpr int rows = N - j / 4 * 4;
            Matrix<rows> column = P.col(j).template tail<rows>();
            unrolled<M>([&](int k) { column -= cross.col(k).template tail<rows>() * gain(j(), k); });
            P.col(j).template tail<rows>() = column;
            unrolled<j>([&](int i) { P(i, j()) = P(j(), i); });
        });
    }
};

template <int N> void lorenz_ekf(int count) {
    while (count--) {
        LorenzEkf<N> filter;
        Matrix<1, N> x = filter.mean;
        Errors<double, N> errors;
        for (int step = 0; step < STEPS; step++) {
            filter.step(filter.simulate(x));
            for (int i = 0; i < N; i++) errors.add(i, filter.mean[i] - x[i], filter.P(i, i));
        }
        errors.store();
    }
}

// ---- Ensembles on Lorenz-96 without process noise. Every state is seen, with variance 1.
template <int N, int E, class Analysis> void ensemble(int count, double inflation, Analysis analysis) {
    while (count--) {
        Matrix<1, N> x = lorenz_start<N>();
        Matrix<E, N> members;
        for (int i = 0; i < N; i++) members.col(i) = x[i] + 0.1 * rng.normal<Matrix<E>>().array();
        x += 0.1 * rng.normal<Matrix<1, N>>();
        Errors<double, N> errors;
        for (int step = 0; step < STEPS; step++) {
            x = lorenz(x).end, members = lorenz(members).end;
            Matrix<1, N> mean = members.colwise().mean();
            Matrix<E, N> anomalies = members.rowwise() - mean;
            mean += analysis(anomalies, x + rng.normal<Matrix<1, N>>() - mean);
            anomalies *= inflation, members = anomalies.rowwise() + mean;
            for (int i = 0; i < N; i++) errors.add(i, mean[i] - x[i], anomalies.col(i).squaredNorm() / (E - 1));
        }
        errors.store();
    }
}
// An analysis renews the anomalies A, and returns the shift of the mean.
template <int N, int E, bool ITERATED> void lorenz_etkf(int count) {
    ensemble<N, E>(count, 1.04, [](Matrix<E, N>& A, const Matrix<1, N>& innovation) -> Matrix<1, N> {
        const Matrix<E, E> unit = Matrix<E, E>::Identity();
        Matrix<E, E> C = A * A.transpose() * (1.0 / (E - 1)) + unit, T;  // T is to be the inverse root of C
        if constexpr (ITERATED) {  // Newton and Schulz's iteration, which keeps C = T C T until that is the identity
            const double scale = 2 / (2 + (C - unit).norm());
            C *= scale, T = unit * std::sqrt(scale);
            for (int round = 0;; round++) {
                const Matrix<E, E> gap = unit - C, factor = unit + 0.5 * gap + 0.375 * (gap * gap);
                T = round ? Matrix<E, E>(T * factor) : factor * std::sqrt(scale);
                if (!(gap.norm() > 1e-5)) break;  // the error is now of the order of its cube
                C = factor * C * factor;
            }
        } else T = Eigen::SelfAdjointEigenSolver<Matrix<E, E>>(C).operatorInverseSqrt();
        A = T * A;
        return (A * innovation.transpose()).transpose() * A * (1.0 / (E - 1));
    });
}
template <int N, int E> void lorenz_enkf(int count) {
    ensemble<N, E>(count, 1.08, [](Matrix<E, N>& A, const Matrix<1, N>& innovation) -> Matrix<1, N> {
        Matrix<N, N> S = Matrix<N, N>::Identity();
        S.template selfadjointView<Eigen::Lower>().rankUpdate(A.transpose(), 1.0 / (E - 1));
        Matrix<E, N> own;
        for (int i = 0; i < N; i++) own.col(i) = (rng.normal<Matrix<E>>() - A.col(i)).array() + innovation[i];
        const Eigen::LLT<Eigen::Ref<Matrix<N, N>>> factors(S);
        A += own;  // with R = I the gain is I - S^-1
        factors.matrixU().template solveInPlace<Eigen::OnTheRight>(own), factors.matrixL().template solveInPlace<Eigen::OnTheRight>(own);
        A -= own;
        const Matrix<1, N> shift = A.colwise().mean();
        A.rowwise() -= shift;
        return shift;
    });
}

// ---- The bootstrap filter on the growth model, with particles in the lanes.
template <int PARTICLES> void growth_particles(int count) {
    constexpr int BLOCKS = PARTICLES / 4;
    static_assert(PARTICLES % 4 == 0);
    auto moved = [](auto x, double drive) { return x * (0.5 + 25 / (1 + x * x)) + drive; };
    auto sum = [](Lanes v) { return v[0] + v[1] + v[2] + v[3]; };
    union { Lanes lanes[BLOCKS]; double each[PARTICLES]; } cloud, weights, parents;
    while (count--) {
        double x = 0.1;
        Lanes logs[BLOCKS] = {};
        for (Lanes& p : cloud.lanes) p = x + rng.normal<Lanes>();
        Errors<double, 1> errors;
        for (int step = 0; step < STEPS; step++) {
            const double drive = 8 * std::cos(1.2 * step);
            x = moved(x, drive) + rng.normal();
            const double sample = x * x / 20 + rng.normal();
            Lanes top = Lanes{} - INFINITY, mass{}, crowding{}, first{}, second{};
            for (int b = 0; b < BLOCKS; b++) {
                const Lanes p = parents.lanes[b] = moved(cloud.lanes[b], drive) + rng.normal<Lanes>(), miss = sample - p * p * 0.05;
                cloud.lanes[b] = p, logs[b] -= 0.5 * miss * miss, top = logs[b] > top ? logs[b] : top;
            }
            const double peak = std::max({top[0], top[1], top[2], top[3]});
            for (int b = 0; b < BLOCKS; b++) {
                const Lanes log = logs[b] -= peak, w = weights.lanes[b] = exponential(log < -300 ? Lanes{} - 300 : log), p = cloud.lanes[b];
                mass += w, crowding += w * w, first += w * p, second += w * p * p;
            }
            const double total = sum(mass), mean = sum(first) / total;
            errors.add(0, mean - x, sum(second) / total - mean * mean);
            if (total * total >= sum(crowding) * PARTICLES / 2) continue;
            // Systematic resampling with no branch: each parent marks where its children begin, and later marks win.
            int marks[PARTICLES + 2] = {}, parent = 0;
            double reached = rng.uniform();
            for (int i = 0; i < PARTICLES; i++) marks[int(reached)] = i, reached += weights.each[i] * (PARTICLES / total);
            for (int i = 0; i < PARTICLES; i++) parent = std::max(parent, marks[i]), cloud.each[i] = parents.each[parent];
            std::fill(logs, logs + BLOCKS, Lanes{});
        }
        errors.store();
    }
}

// ---- One long recording. The results are its samples, then each row's estimates and variances, then the log-likelihood.
struct PendulumEkf {  // under Euler's scheme, with a step of 0.01
    static constexpr int M = 1;
    Matrix<2> mean{1.5, 0.0};
    Matrix<2, 2> P{{0.1, 0.0}, {0.0, 0.1}};
    Matrix<1> surprises, spreads;

    static void move(auto& x) { x += 0.01 * Matrix<2>(x[1], -9.81 * std::sin(x[0]) - 0.5 * x[1]); }
    static Matrix<1> simulate(auto& x) { return move(x), x[1] += 0.05 * rng.normal(), Matrix<1>(std::sin(x[0]) + 0.25 * rng.normal()); }
    [[gnu::flatten]] void step(const auto& sample) {
        const Matrix<2, 2> F = (Matrix<2, 2>() << 1, 0.01, -0.0981 * std::cos(mean[0]), 0.995).finished();
        move(mean), P = F * P * F.transpose(), P(1, 1) += 0.05 * 0.05;
        const double slope = std::cos(mean[0]);
        const Matrix<2> cross = P.col(0) * slope;
        spreads[0] = cross[0] * slope + 0.25 * 0.25, surprises[0] = sample[0] - std::sin(mean[0]);
        mean += cross * (surprises[0] / spreads[0]), P -= cross * cross.transpose() * (1 / spreads[0]);
    }
};
template <class Filter> void recording(int rows) {
    Filter filter;
    auto x = filter.mean;
    constexpr int M = Filter::M, N = x.SizeAtCompileTime;
    results.reserve(size_t(rows) * (M + 2 * N) + 1);
    for (int row = 0; row < rows; row++)
        for (double value : filter.simulate(x)) results.push_back(value);
    began = clock();
    double deviance = rows * M * std::log(2 * PI);
    for (int row = 0; row < rows; row++) {
        filter.step(Matrix<M>::Map(&results[size_t(row) * M]));
        deviance += std::log(filter.spreads.prod()) + filter.surprises.cwiseAbs2().cwiseQuotient(filter.spreads).sum();
        Matrix<2 * N> found;
        found << filter.mean.reshaped(), filter.P.diagonal();
        results.insert(results.end(), found.data(), found.data() + 2 * N);
    }
    results.push_back(-deviance / 2);
}

int main(int words, char** word) {
    if (words != 3) return std::fputs("give COUNT and FILE\n", stderr), 2;
    began = clock();
    PEER(std::atoi(word[1]));
    std::printf("%.6f\n", double(clock() - began) / CLOCKS_PER_SEC);
    FILE* file = std::fopen(word[2], "wb");
    return !file || std::fwrite(results.data(), sizeof(double), results.size(), file) != results.size() || std::fclose(file);
}
