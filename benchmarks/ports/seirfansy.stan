  // SEIR-fansy with the recommended options, in the coordinates of models/seirfansy.
  int periods;
  array[days] int period;
  vector[periods] is_real;
  matrix[periods, periods + 1] untested, tested, infected;
  real population, tested_share, exposed_ratio, typical_fatality, fewest_susceptible;
  vector[3] totals;
  real alpha_p, alpha_u, beta_1, beta_2, delta_1, delta_2, f, d_e, d_outcome;
  real births, natural_deaths;
  real beta_step, r_step, fatality_step, tested_share_sd, exposed_ratio_sd;
  array[2] real beta_prior, noise_prior; // median, and sd of the log
}
transformed data {
  real h = 1.0 / steps, mu = natural_deaths;
  array[3] real kept = {0, 0.75, 1.0 / 3}; // Shu and Osher's three stages
  real stretch_a = 0.515, stretch_b = 0.485;
  vector[periods] if_untested = (tested - untested) * rep_vector(1, periods + 1);
}
parameters {
  vector[dimension] z;
}
model {
  vector[dimension] x = framed ? placed_lp(z, centre, factor, skew, select, bend) : z;
  real log_exposed_ratio = x[1], logit_attack = x[periods + 1];
  vector[periods] drift = append_row(0, segment(x, 2, periods - 1));
  vector[periods] log_beta_ratio = segment(x, periods + 2, periods);
  vector[periods] logit_fatality = segment(x, 2 * periods + 2, periods);
  vector[2] log_noise = tail(x, 2);

  real if_all_tested = log(infected[periods] * exp(-append_row(0, drift)));
  real hyperbola = sqrt(square(logit_attack) + 2);
  real log_attack = stretch_a * logit_attack - stretch_b * hyperbola;
  vector[periods] r = exp(if_all_tested - log_attack + drift);
  r *= (1 + dot_product(is_real, r .^ 16)) ^ (-1.0 / 16);
  vector[periods + 1] undercount = inv(append_row(r[1], r));
  vector[periods] left = fewest_susceptible
                         * (1 + log1p_exp((1 - infected * undercount) / fewest_susceptible - 1));
  vector[periods] log_beta = log_beta_ratio
                             - log(left .* (untested * undercount + if_untested) .* r + 1e-9);

  log_exposed_ratio ~ normal(log(exposed_ratio), exposed_ratio_sd);
  drift[2 : ] ~ normal(drift[ : periods - 1], r_step);
  log_attack ~ normal(if_all_tested - log(tested_share), tested_share_sd);
  target += log(stretch_a - stretch_b * logit_attack / hyperbola);
  log_beta[1] ~ normal(log(beta_prior[1]), beta_prior[2]);
  log_beta[2 : ] ~ normal(log_beta[ : periods - 1], beta_step);
  logit_fatality[1] ~ normal(logit(typical_fatality), 1);
  logit_fatality[2 : ] ~ normal(logit_fatality[ : periods - 1], fatality_step);
  log_noise ~ normal(log(noise_prior[1]), noise_prior[2]);

  // Each period's shares that move or stay in one Euler step.
  vector[periods] mu_c = inv_logit(logit_fatality) / d_outcome;
  vector[periods] recovery = 1 / d_outcome - mu_c;
  vector[periods] spread = exp(log_beta) * (h / population);
  vector[periods] to_u = (1 - r) * (h / d_e), to_p = r * (h * (1 - f) / d_e), to_f = r * (h * f / d_e);
  vector[periods] stay_u = 1 - h * (recovery / beta_1 + delta_1 * mu_c + mu);
  vector[periods] stay_f = 1 - h * (beta_2 * recovery + mu_c / delta_2 + mu);
  real stay_e = 1 - h * (1 / d_e + mu), stay_p = 1 - h * (1 / d_outcome + mu);

  real P = totals[1] - totals[2] - totals[3];
  real F = P * f / (1 - f);
  real U = (P + F) * (undercount[1] - 1);
  real E = exp(log_exposed_ratio) * (U + P + F);
  real hidden = E + U + F + (totals[2] + totals[3]) * (undercount[1] - 1 + f / (1 - f));
  real squeeze = (1 + (hidden / (population - totals[1])) ^ 8) ^ (-1.0 / 8);
  real S = population - totals[1] - squeeze * hidden;
  E *= squeeze;
  U *= squeeze;
  F *= squeeze;

  vector[days] exposed = zeros_vector(days), positive = zeros_vector(days); // summed over steps
  for (n in 1 : days * steps) {
    int t = (n - 1) %/% steps + 1, p = period[t];
    real S0 = S, E0 = E, U0 = U, P0 = P, F0 = F;
    for (stage in 1 : 3) {
      real weight = stage == 3 ? 2.0 / 3 : 1.0 / 6;
      exposed[t] = fma(weight, E, exposed[t]);
      positive[t] = fma(weight, P, positive[t]);
      real infections = S * fmin(spread[p] * fma(alpha_p, P, fma(alpha_u, U, F)), h * (1 - mu));
      S = fma(1 - h * mu, S, h * births * population) - infections;
      U = fma(stay_u[p], U, to_u[p] * E);
      P = fma(stay_p, P, to_p[p] * E);
      F = fma(stay_f[p], F, to_f[p] * E);
      E = fma(stay_e, E, infections);
      if (stage > 1) {
        S = fma(kept[stage], S0 - S, S);
        E = fma(kept[stage], E0 - E, E);
        U = fma(kept[stage], U0 - U, U);
        P = fma(kept[stage], P0 - P, P);
        F = fma(kept[stage], F0 - F, F);
      }
    }
  }
  cases ~ neg_binomial_2(per_report(to_p[period] .* exposed, cases_continues, cases_day),
                         exp(-2 * log_noise[1]));
  deaths ~ neg_binomial_2(per_report(h * mu_c[period] .* positive, deaths_continues, deaths_day),
                          exp(-2 * log_noise[2]));
}
