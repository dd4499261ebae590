"""The infection fatality rate by age and sex: Cai's arithmetic, and a hierarchical curve."""
