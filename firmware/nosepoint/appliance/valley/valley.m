function mpc = valley
% A valley that imports most of its power from two distant hydro plants, over two circuits. It is made up.
% Its one plant of its own, at bus 7, holds its voltage, and its loads are behind tap changers.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3   0   0 0   0 1 1 0  15 1 1.1 0.9;
  2 2   0   0 0   0 1 1 0  15 1 1.1 0.9;
  3 1 300  60 0   0 1 1 0 400 1 1.1 0.9;
  4 1   0   0 0   0 1 1 0 400 1 1.1 0.9;
  5 1   0   0 0 350 2 1 0 400 1 1.1 0.9;
  6 1   0   0 0 200 2 1 0 130 1 1.1 0.9;
  7 2   0   0 0   0 2 1 0  20 1 1.1 0.9;
  8 1   0   0 0 100 2 1 0 130 1 1.1 0.9;
  9 1 800 200 0   0 2 1 0  20 1 1.1 0.9;
 10 1 500 130 0   0 2 1 0  20 1 1.1 0.9;
 11 1 400 100 0   0 2 1 0  20 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 720 0 750 -400 1.05 1400 1 1330 0;
  2 550 0 550 -300 1.05 1100 1 1045 0;
  7 800 0 470 -500 1.03 1000 1  900 0;
];

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  1  3 0     0.011 0    0 0 0 1 0 1;
  2  3 0     0.014 0    0 0 0 1 0 1;
  3  4 0.006 0.090 1.20 0 0 0 0 0 1;
  3  4 0.006 0.090 1.20 0 0 0 0 0 1;
  4  5 0.001 0.010 0.15 0 0 0 0 0 1;
  4  5 0.001 0.010 0.15 0 0 0 0 0 1;
  5  6 0     0.006 0    0 0 0 0.98 0 1;
  7  5 0     0.012 0    0 0 0 1 0 1;
  6  8 0.002 0.012 0.02 0 0 0 0 0 1;
  6  9 0     0.007 0    0 0 0 1.00 0 1;
  5 10 0     0.011 0    0 0 0 0.99 0 1;
  8 11 0     0.014 0    0 0 0 0.99 0 1;
];

mpc.bus_name = {
  'Upper Falls'; 'Lower Falls'; 'North'; 'Pass'; 'Valley 400'; 'Valley 130'; 'Mill'; 'Lakeside';
  'Town'; 'Works'; 'Shore';
};
