  // INDSCI-SIM with the published options: uniform priors, a falling IFR, log-normal reports.
  int windows, n_infectious, n_onset, n_dying;
  vector[dimension] low, high;
  vector[9] people, fatality;
  array[2] matrix[9, 9] contacts;
  array[days] int unlocked;
  real death_scale, ifr_floor, bias_turn;
  array[n_infectious] vector[9] infectious_kept, infectious_gain, infectious_start;
  vector[n_onset] onset_kept, onset_gain, onset_start;
  vector[n_dying] dying_kept, dying_gain, dying_start;
  real onset_at_once, dying_at_once;
}
transformed data {
  vector[days] day = linspaced_vector(days, 0.5, days - 0.5);
  vector[9] shares = people / sum(people);
  vector[n_cases] log_cases = log(to_vector(cases));
  vector[n_deaths] log_deaths = log(to_vector(deaths));
}
parameters {
  vector[dimension] z;
}
model {
  vector[dimension] x = framed ? placed_lp(z, centre, factor, skew, select, bend) : z;
  x ~ logistic(0, 1); // uniform between the limits
  vector[dimension] value = low + (high - low) .* inv_logit(x);
  real e_initial = value[1];
  vector[windows] beta = segment(value, 2, windows);
  real tau = value[windows + 2];
  vector[windows - 1] node = segment(value, windows + 3, windows - 1);
  real delta_ifr = value[dimension - 5], d_ifr = value[dimension - 4];
  real b = value[dimension - 3], delta_b = value[dimension - 2];

  vector[days] transmission = rep_vector(beta[1], days);
  for (w in 2 : windows) {
    transmission += (beta[w] - beta[w - 1]) * inv_logit(day - node[w - 1]);
  }
  transmission .*= exp(day * (-1 / tau) - log(steps));

  vector[9] susceptible = people - e_initial * shares;
  array[n_infectious] vector[9] chain;
  for (l in 1 : n_infectious) {
    chain[l] = e_initial * infectious_start[l];
  }
  vector[days * steps] infections, fatal;
  for (n in 1 : days * steps) {
    int t = (n - 1) %/% steps + 1;
    vector[9] hazard = transmission[t] * (contacts[unlocked[t] + 1] * chain[1]);
    vector[9] growth = fma(hazard, fma(hazard, fma(hazard, 1.0 / 6, 0.5), 1), 1);
    vector[9] escaped = susceptible ./ growth;
    vector[9] infected = susceptible - escaped;
    susceptible = escaped;
    for (l in 1 : n_infectious - 1) {
      chain[l] = fma(infectious_kept[l], chain[l], fma(infectious_gain[l], infected, chain[l + 1]));
    }
    chain[n_infectious] = fma(infectious_kept[n_infectious], chain[n_infectious],
                              infectious_gain[n_infectious] .* infected);
    infections[n] = sum(infected);
    fatal[n] = dot_product(fatality, infected);
  }

  vector[days] bias = 1 + (b - 1) * inv_logit((day - bias_turn) * (-2 / delta_b));
  vector[days] decline = fma(1 - ifr_floor, inv_logit((day - d_ifr) * (-2 / delta_ifr)), ifr_floor);
  vector[days] onsets = follow(e_initial * onset_start, infections, onset_kept, onset_gain,
                               onset_at_once, steps);
  vector[days] dying = follow(e_initial * dying_start, fatal, dying_kept, dying_gain,
                              dying_at_once, steps);
  log_cases ~ normal(log(per_report(onsets ./ bias, cases_continues, cases_day)),
                     value[dimension - 1]);
  log_deaths ~ normal(log(per_report(death_scale * dying .* decline, deaths_continues, deaths_day)),
                      value[dimension]);
}
