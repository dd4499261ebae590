// The start of both ports. Each goes on from inside the data block.
functions {
  // The unconstrained position at z, as in inference/frame.py.
  vector placed_lp(vector z, data vector centre, data matrix factor, data vector skew,
                   data matrix select, data matrix bend) {
    vector[rows(z)] root = sqrt(1 + square(z));
    vector[rows(z)] shift = factor * (z + skew .* root);
    vector[rows(select)] t = select * shift;
    vector[rows(select)] wide = sqrt(4 + square(t));
    vector[5] soft = t[1 : 5] ./ sqrt(wide[1 : 5]);
    target += sum(log1p(skew .* z ./ root));
    return centre + shift
           + bend * append_row(append_row(wide - 2.2, 2 * t ./ wide), to_vector(soft * soft'));
  }

  // Expected counts, summed over the days that each report covers.
  vector per_report(vector daily, array[] int continues, array[] int day) {
    vector[rows(daily)] so_far = daily;
    for (t in 2 : rows(daily)) {
      if (continues[t]) {
        so_far[t] += so_far[t - 1];
      }
    }
    return so_far[day] + 1e-6;
  }

  // A daily flow that follows infections, by the chain of models/solvers/exponential.py.
  vector follow(vector start, vector infections, data vector kept, data vector gain,
                data real at_once, int steps) {
    int links = rows(start);
    vector[links] chain = start;
    vector[rows(infections) %/% steps] daily;
    for (n in 1 : rows(infections)) {
      int t = (n - 1) %/% steps + 1;
      real flow = fma(at_once, infections[n], chain[1]);
      daily[t] = (n - 1) % steps ? daily[t] + flow : flow;
      for (l in 1 : links - 1) {
        chain[l] = fma(kept[l], chain[l], fma(gain[l], infections[n], chain[l + 1]));
      }
      chain[links] = fma(kept[links], chain[links], gain[links] * infections[n]);
    }
    return daily / steps;
  }
}
data {
  int framed, dimension, n_bending, n_features;
  vector[dimension] centre, skew;
  matrix[dimension, dimension] factor;
  matrix[n_bending, dimension] select;
  matrix[dimension, n_features] bend;

  int days, steps, n_cases, n_deaths;
  array[n_cases] int cases, cases_day;
  array[n_deaths] int deaths, deaths_day;
  array[days] int cases_continues, deaths_continues;
