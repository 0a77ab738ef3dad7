"""MATPOWER cases: `.m` scripts and `.mat` files.

A `.mat` holds a structure, or separate `bus`, `gen` and `branch` tables. A script may use:

    assignment    whole tables, variables, and mpc.bus(rows, columns) with :, end, ranges, lists and masks;
                  = [] deletes rows
    operators     + - * / ^, their dotted forms, comparisons, & | ~ and transposition; no matrix products
    functions     sqrt abs exp log sin cos tan asin acos atan isinf isnan find size zeros ones
    column names  idx_bus, idx_brch, idx_gen, idx_cost, define_constants
    control       if, elseif, else, return
"""
