"""Any NumPyro model and a batch of data sets to checked draws. Knows no epidemiology."""
