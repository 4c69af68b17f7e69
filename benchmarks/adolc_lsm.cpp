// The linear sigma model on ADOL-C, by the paper's recipe: solve the gap equations, expand the
// condensates with inverse_Taylor_prop, then sweep the potential forward.
// Reads "T mu" lines; prints the coefficients of each, then the seconds that all of them took.
#include <adolc/adolc.h>

#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <vector>

constexpr int ORDER = 22, NODES = 48;
const double M2 = -306.26 * 306.26, L1 = 13.49, L2 = 46.48, C = 4807.84 / std::sqrt(2.0);
const double HQ = std::pow(120.73, 3), HS = std::pow(336.41, 3);
const double YUKAWA[] = {6.5 / 2, 6.5 / std::sqrt(2.0)}, FLAVOURS[] = {2, 1};

struct Model {
  double T, k2[NODES], weight[NODES];

  Model(double temperature, double mu) : T(temperature) {  // trapezoid rule under k = 80 sinh t
    const double dt = std::asinh((mu + 45 * T) / 80) / NODES;
    for (int n = 0; n < NODES; ++n) {
      k2[n] = std::pow(80 * std::sinh((n + 1) * dt), 2);
      weight[n] = 3 / (M_PI * M_PI) * dt * 80 * std::cosh((n + 1) * dt) * k2[n];
    }
  }

  // z holds sigma_q, sigma_s and mu.
  template <class Real> std::array<Real, 2> gaps(const Real *z) const {
    const Real qq = z[0] * z[0], ss = z[1] * z[1];
    std::array<Real, 2> gap = {z[0] * (M2 - C * z[1] + L1 * ss + (L1 + L2 / 2) * qq) - HQ,
                               z[1] * (M2 + L1 * qq + (L1 + L2) * ss) - C / 2 * qq - HS};
    for (int f = 0; f < 2; ++f) {
      const Real mass2 = YUKAWA[f] * YUKAWA[f] * z[f] * z[f];
      Real density = 0;
      for (int n = 0; n < NODES; ++n) {
        const Real energy = sqrt(mass2 + k2[n]);
        density += (1 / (exp((energy - z[2]) / T) + 1) + 1 / (exp((energy + z[2]) / T) + 1)) *
                   (weight[n] / energy);
      }
      gap[f] += FLAVOURS[f] * YUKAWA[f] * YUKAWA[f] * z[f] * density;
    }
    return gap;
  }

  adouble potential(const adouble *z) const {
    const adouble qq = z[0] * z[0], ss = z[1] * z[1];
    adouble total = qq * (M2 / 2 - C / 2 * z[1] + L1 / 2 * ss + (L1 / 4 + L2 / 8) * qq) +
                    ss * (M2 / 2 + (L1 + L2) / 4 * ss) - HQ * z[0] - HS * z[1];
    for (int f = 0; f < 2; ++f) {
      const adouble mass2 = YUKAWA[f] * YUKAWA[f] * z[f] * z[f];
      for (int n = 0; n < NODES; ++n) {
        const adouble energy = sqrt(mass2 + k2[n]);
        total -= FLAVOURS[f] * T * weight[n] *
                 log((exp((z[2] - energy) / T) + 1) * (exp(-(z[2] + energy) / T) + 1));
      }
    }
    return total;
  }

  void solve(double *z) const {  // Newton's method with a differenced Jacobian
    for (double moved = 1, left = 50; moved > 1e-10 && left > 0; --left) {
      const double byQ[] = {z[0] + 1e-6, z[1], z[2]}, byS[] = {z[0], z[1] + 1e-6, z[2]};
      const auto g = gaps(z), q = gaps(byQ), s = gaps(byS);
      const double a = q[0] - g[0], b = s[0] - g[0], c = q[1] - g[1], d = s[1] - g[1];
      const double scale = 1e-6 / (a * d - b * c);
      const double dq = scale * (d * g[0] - b * g[1]), ds = scale * (a * g[1] - c * g[0]);
      z[0] -= dq, z[1] -= ds, moved = std::abs(dq) + std::abs(ds);
    }
  }
};

std::vector<double> expand(double T, double mu) {
  static double **path = myalloc2(3, ORDER + 1), **target = myalloc2(3, ORDER + 1);
  const Model model(T, mu);
  double z[] = {mu > 0 || T < 183 ? 60.0 : 25.0, 90, mu}, unused;
  model.solve(z);
  for (short tape : {1, 2}) {
    trace_on(tape);
    adouble active[3];
    for (int i = 0; i < 3; ++i) active[i] <<= z[i];
    if (tape == 1) {
      for (adouble &gap : model.gaps(active)) gap >>= unused;
      active[2] >>= unused;
    } else {
      adouble omega = model.potential(active);
      omega >>= unused;
    }
    trace_off();
  }
  for (int i = 0; i < 3; ++i)
    for (int k = 0; k <= ORDER; ++k) path[i][k] = k ? 0 : z[i], target[i][k] = 0;
  target[2][0] = mu, target[2][1] = 1;
  inverse_Taylor_prop(1, 3, ORDER, target, path);
  std::vector<double> omega(ORDER + 1);
  double *rows[] = {omega.data()};
  forward(2, 1, 3, ORDER, 0, path, rows);
  return omega;
}

int main() {
  std::vector<std::array<double, 2>> points;
  for (double T, mu; std::scanf("%lf %lf", &T, &mu) == 2;) points.push_back({T, mu});
  expand(points[0][0], points[0][1]);  // the first tape allocates its buffers
  std::vector<std::vector<double>> results;
  const auto start = std::chrono::steady_clock::now();
  for (const auto &[T, mu] : points) results.push_back(expand(T, mu));
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  for (const auto &omega : results)
    for (int k = 0; k <= ORDER; ++k) std::printf("%.17g%c", omega[k], k < ORDER ? ' ' : '\n');
  std::printf("%.9g\n", seconds.count());
}
