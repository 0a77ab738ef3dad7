"""Fuzzes the reader of MATPOWER `.m` cases with atheris.

python tools/fuzz/matpower_case.py CORPUS_FOLDER -max_total_time=600 -max_len=4096
"""

from harness import check_case, run

SCRIPT = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; % slack
  2 1 90 30 0 0 1 1 0 135/sqrt(3) 1 1.1 0.9];
mpc.gen = [1, 70, 0, Inf, -Inf, 1.02, 100, 1, 250, 10];
mpc.branch = [1 2 0.01 0.1 0.2 0 0 0 0.95 ...
  30 1];
mpc.dcline = [1 2 1 10 9 -3 -4 1 1 0 99 0 0 0 0 1 0.01];
mpc.bus_name = {'A'; 'O''B'};
"""
CODE = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus; define_constants;
%{
hidden
%}
if size(mpc.bus, 1) > 1 && ~isinf(pi)
  k = find(mpc.bus(:, PD) >= 0 | mpc.bus(1:end, QD) == 0)';
  mpc.bus(k, [PD QD]) = mpc.bus(k, 3:4) .* ones(2, 2) / 1e3^-1;
elseif 0, x = zeros(1, 2);
else, mpc.gen(1, :) = [];
end
"""


if __name__ == "__main__":
    run(lambda data: check_case(data, "fuzzed.m"), [SCRIPT, SCRIPT + CODE])
