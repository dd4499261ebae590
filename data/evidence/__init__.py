"""Tables of studies to pool: users' own, the bundled ones and Zimmermann's workbook."""
