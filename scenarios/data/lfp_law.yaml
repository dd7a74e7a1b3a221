# An ageing law from `gridloom fit`. Use it as `ageing: {file: law.yaml}`.
# Each part loses loss * (a factor for each term) * (age / at)^exponent of the capacity,
# where the age is in days for `calendar`, and in full cycles for `cycling`.
format: gridloom-law
format_version: 1
description: Fitted to 31 points of 8 curves at 8 conditions, from lfp_data_sheet.csv.
not_fitted:
- 'C-rate in cycle ageing: it was tested only at 0.5 C.'
- 'Mean state of charge in cycle ageing: it was tested only at 50 %.'
calendar:
  at: 290.0
  loss: 0.029333
  exponent: 0.531882
  terms:
    temperature_c:
      span: [25.0, 45.0]
      coefficients: [0.462704]
    soc:
      span: [0.5, 1.0]
      coefficients: [0.212453]
cycling:
  at: 2400.0
  loss: 0.0905792
  exponent: 0.918319
  terms:
    depth:
      span: [0.8, 1.0]
      coefficients: [0.085935]
    temperature_c:
      span: [25.0, 45.0]
      coefficients: [0.312999]
tested:
  temperature_c: [25.0, 45.0]
  soc: [0.0, 1.0]
  c_rate: [-0.5, 0.5]
uncertainty:
  degrees_of_freedom: 4.0
  conditions: {loss: 0.066487, exponent: 0.0387697}
  noise: [0.000210457, 0.0169857]
  standard_errors: {calendar.log_loss: 0.0346126, calendar.log_exponent: 0.0256718, calendar.temperature_c.1: 0.03457, calendar.soc.1: 0.0347922, cycling.log_loss: 0.0601447, cycling.log_exponent: 
      0.0277789, cycling.depth.1: 0.0581613, cycling.temperature_c.1: 0.0650151}
  correlation:
  - [1.0, 0.0314, -0.008673, 0.186139, -0.146693, 0.125944, 0.00983, -0.017578]
  - [0.0314, 1.0, 0.077261, 0.001874, -0.05764, -0.189914, 0.007817, -0.065331]
  - [-0.008673, 0.077261, 1.0, 0.05635, -0.016092, -0.067667, -0.002016, -0.173973]
  - [0.186139, 0.001874, 0.05635, 1.0, 0.189538, -0.181125, -0.012951, 0.011007]
  - [-0.146693, -0.05764, -0.016092, 0.189538, 1.0, -0.123262, -0.554071, 0.528473]
  - [0.125944, -0.189914, -0.067667, -0.181125, -0.123262, 1.0, -0.005632, 0.068552]
  - [0.00983, 0.007817, -0.002016, -0.012951, -0.554071, -0.005632, 1.0, -0.497268]
  - [-0.017578, -0.065331, -0.173973, 0.011007, 0.528473, 0.068552, -0.497268, 1.0]
